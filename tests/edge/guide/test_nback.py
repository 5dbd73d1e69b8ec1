import io
import random
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.edge.guide.test_session import INFO, flow
from tests.support.outputs import mock_pins
from wakeband_edge.guide.keys import keyboard_and_button
from wakeband_edge.guide.nback import PACE, NBack, draw_digits
from wakeband_edge.guide.panel import Panel
from wakeband_edge.guide.prompter import Prompter
from wakeband_edge.guide.session import Session, plan_blocks

LABELS = [("easy", ""), ("overload", "")]


def is_target(digits, back):
    return digits[-1] == "5" if not back else len(digits) > back and digits[-1] == digits[-1 - back]


@given(st.integers(1, 6), st.integers(0, 100), st.integers(0, 10**6))
def test_one_sequence_calls_for_as_many_presses_at_both_levels(back, more, seed):
    count = 2 * (back + 1) + more
    digits = draw_digits(count, (0, back), random.Random(seed))
    easy, hard = (sum(is_target(digits[: at + 1], n) for at in range(count)) for n in (0, back))
    assert len(digits) == count
    assert easy == hard == pytest.approx(0.3 * count, abs=1.5)


@pytest.mark.parametrize("rounds", [2, 4, 6])
def test_neither_label_comes_later_on_average(rounds):
    blocks = plan_blocks(LABELS, baseline=0, seconds=60, rounds=rounds, back=2)
    assert sum(at if each.back else -at for at, each in enumerate(blocks)) == 0


def test_a_listener_with_a_button_hears_the_same_digits_in_both_blocks_and_is_scored():
    session = Session(plan_blocks(LABELS, baseline=0, seconds=40, rounds=1, back=2), spoken=True)
    heard, told = {0: [], 2: []}, []
    with mock_pins() as pins, keyboard_and_button(24) as keys:

        def listen(cue):
            if not cue.words.isdigit():
                return told.append(cue.words)
            (digits := heard[session.block.back]).append(cue.words)
            if is_target(digits, session.block.back) or len(digits) == session.block.back:
                pins.pin(24).drive_low()
                pins.pin(24).drive_high()
            return None

        sound = SimpleNamespace(player=SimpleNamespace(cue=listen))
        sound.speech = SimpleNamespace(prepare=len)
        prompter = Prompter(session, Panel(io.StringIO()), keys, sound)
        for event in [INFO, *flow(0, 99)]:
            session.handle(event)
            prompter.update()
    assert heard[0] == heard[2]
    assert len(heard[0]) == 40 / PACE
    assert [words for words in told if words][1:] == [
        "Press at every 5.",
        "Press when a digit is the same as 2 before.",
        "The recording is complete.",
    ]
    easy, hard = (tally.to_dict() for tally in prompter.nback.tallies.values())
    assert (easy["hits"], easy["hit_rate"], easy["false_presses"]) == (5, 1, 0)
    assert (hard["hits"], hard["hit_rate"], hard["false_presses"]) == (5, 1, 1)


@pytest.mark.parametrize(
    ("hard_answer", "hard_delay", "doubt"),
    [
        (lambda target, at: target, 0.5, "not harder"),
        (lambda target, at: target, 0.8, None),
        (lambda target, at: target and at < 30, 0.5, None),
        (lambda target, at: True, 0.5, "near chance"),
        (lambda target, at: False, 0.5, "near chance"),
    ],
)
def test_hard_blocks_that_were_not_harder_are_doubted(hard_answer, hard_delay, doubt):
    task = NBack((0, 2), seed=0)
    for back, answer, delay in [(0, lambda target, at: target, 0.5), (2, hard_answer, hard_delay)]:
        task.begin(back, 0, 40 * PACE, 0)
        digits = []
        for at in range(40):
            task.update(at * PACE, pressed=False)
            digits.append(task.digit)
            task.update(at * PACE + delay, pressed=answer(is_target(digits, back), at))
    assert doubt in task.doubt() if doubt else task.doubt() is None
