import numpy as np
import pytest

from tools.eye_network.drives import Composer, _label
from tools.eye_network.movements import LENGTH, Closure, Dice, Movements
from tools.eye_network.wearers import BLINK_ROW, Library, Wearer, _mark_blinks
from wakeband_bridge.simulation import eyes
from wakeband_edge.eyelids.features import CONTEXT, FRAME_WIDTH, RATE
from wakeband_edge.eyelids.model import HALF_DURATION, Answer
from wakeband_edge.inference import RecurrentModel

BLINKS = 5, 11, 18, 26


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, 6, (4, seconds * RATE)).astype(np.float32)


def blinking():
    rng, samples = np.random.default_rng(0), noise(30)
    moves = [move for at in BLINKS for move in eyes.blink(at, rng)]
    samples[:2] += 200 * eyes.level_of(moves, np.arange(30 * RATE) / RATE)[0]
    samples[0, 15 * RATE : 15 * RATE + 12] += 300  # a pop on one side
    return samples


@pytest.fixture(scope="module")
def composer():
    opened, _ = _mark_blinks(blinking(), 0.0)
    wearer = Wearer("cyton", True, [opened], [noise(30, 1)], [noise(30, 2)], 200.0)
    return Composer(Library([wearer], [noise(300)[:1]]))


def test_clear_blinks_are_found_with_their_size_and_length():
    marked, heights = _mark_blinks(blinking(), 0.0)
    ends = np.flatnonzero(marked[BLINK_ROW])
    assert ends / RATE == pytest.approx(np.add(BLINKS, 0.25), abs=0.1)
    assert marked[BLINK_ROW, ends] == pytest.approx(0.17, abs=0.06)
    assert heights == pytest.approx(200, rel=0.3)


def test_the_lids_move_where_a_closure_says():
    rises = []
    for seed in range(10):
        moves = Movements(Dice(seed), 0.6, dozes=True, flutters=False, looks=False, blinks=False)
        level = moves.vertical.samples()
        starts = [round(c.start * RATE) for c in moves.closures if c.seen and c.end - c.start > 2]
        rises += [level[at + 40] - level[at - 16] for at in starts if at < LENGTH - RATE]
    assert len(rises) > 50
    assert np.median(rises) == pytest.approx(1, abs=0.25)


def test_a_closure_is_labelled_from_its_wait_and_shows_no_open_eyes_until_its_end():
    closures = [Closure(8, 8.2), Closure(10, 16)]
    targets, weights = _label(closures, np.zeros((6, LENGTH)), inverted=False, has_alpha=True)

    def at(answer, seconds):
        frame = round(10 * seconds) - 1
        return targets[answer, frame] if weights[answer, frame] else None

    assert [at(Answer.CLOSED, t) for t in (9, 11.5, 12, 12.5, 15.9, 17)] == [0, 0, None, 1, 1, 0]
    assert [at(Answer.OPENED, t) for t in (7, 9, 10.7, 15, 17, 20)] == [0, 1, 0, 0, 1, 0]
    assert [at(Answer.BLINK, t) for t in (8, 8.55, 9, 16.3)] == [0, 1, 0, 1]
    assert at(Answer.DURATION, 8.5) == pytest.approx(0.2 / (0.2 + HALF_DURATION))


def test_in_the_other_wiring_only_blinks_are_labelled_once_the_eyes_have_closed():
    closures = [Closure(10, 16), Closure(20, 20.25)]
    targets, weights = _label(closures, np.zeros((6, LENGTH)), inverted=True, has_alpha=True)
    assert np.flatnonzero(targets[Answer.INVERTED]) / 10 == pytest.approx([20.4, 20.5])
    assert not weights[[Answer.CLOSED, Answer.OPENED]].any()


def test_drives_are_finite_and_follow_their_seed(composer):
    drives = [composer.drive(seed) for seed in range(12)]
    assert all(np.isfinite(part).all() for drive in drives for part in drive)
    assert 0.05 < np.mean([targets[:, Answer.CLOSED] for _, targets, _ in drives]) < 0.6
    assert all(map(np.array_equal, drives[3], composer.drive(3)))


def test_the_exported_network_is_the_trained_one_and_its_gradient_is_right():
    jax = pytest.importorskip("jax", reason="JAX comes with the `models` group")
    from tools.eye_network import network

    rng, weights = np.random.default_rng(0), network.initial_weights(0)
    frames = rng.normal(0, 1, (CONTEXT + 19, 1, FRAME_WIDTH)).astype(np.float32)
    model = RecurrentModel(network.to_onnx(weights), CONTEXT * FRAME_WIDTH, len(Answer))
    rows = np.hstack([frames[lag : lag + 20, 0] for lag in range(CONTEXT)])
    expected, _ = network.logits(weights, model.first_state[0], frames)
    found = model.run(rows, model.first_state)[0]
    np.testing.assert_allclose(found, jax.nn.sigmoid(expected[:, 0]), atol=1e-4)

    given = (
        weights["recurrent"],
        model.first_state[0] + 0.1,
        rng.normal(0, 1, (9, 1, 192)).astype("f"),
    )
    own, derived = (
        jax.grad(lambda *inputs, gru=gru: (gru(*inputs) ** 2).sum(), (0, 1, 2))(*given)
        for gru in (network._gru, lambda *inputs: network._gru_forward(*inputs)[0])
    )
    for a, b in zip(own, derived, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-4)
