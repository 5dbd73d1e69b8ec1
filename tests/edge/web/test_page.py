import dataclasses
import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.support.browser import PLAIN_HOST, chromium
from tests.support.logs import write_run
from tests.support.outputs import (
    HOSTILE,
    Presses,
    Script,
    dispatching,
    wait_until,
    watching,
)
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.guide.contact import advice_for
from wakeband_edge.monitor.decision import DetectorStatus, Prompt
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.notice import BundleInfo, EventTracker
from wakeband_edge.outputs.settings import WebSettings
from wakeband_edge.web.server import LivePage

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def tab(browser):
    """One tab serves every test, as opening one costs the browser more than a test does."""
    return browser.new_page(viewport={"width": 360, "height": 640}, color_scheme="dark")


@pytest.fixture
def page(tab):
    """The tab, in which no script may fail or break the security policy."""
    errors = []
    listeners = {
        "pageerror": lambda error: errors.append(error),
        "console": lambda message: "Security" in message.text and errors.append(message.text),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.goto("about:blank")
    assert not errors


def test_the_page_follows_every_state_and_its_buttons_work(page, monkeypatch):
    monkeypatch.setenv("WAKEBAND_WEB_TOKEN", "0123456789abcdef+/=")
    presses, requests = Presses(), []
    server = LivePage(WebSettings("0"), presses)
    page.on("request", lambda request: requests.append(request.url))
    headline = page.locator("#headline")
    with dispatching(server, bundle_info=watching(HOSTILE)) as publish:
        page.goto(f"{server.url}?token=0123456789abcdef+/=")
        expect(headline).to_have_text("Not monitoring")
        for t, (state, text) in enumerate([("calibrating", "Learning"), ("ok", "OK")]):
            publish(t, state)
            expect(headline).to_have_text(text)
        expect(page.locator("#acknowledge")).to_be_disabled()
        publish(2, "alert")
        expect(headline).to_contain_text("=1+1<script>window.hacked=1</script>")
        assert page.locator("#line").get_attribute("d") == "M996.7 78.8L1000.0 11.6"
        publish(3, "bad_signal", alert_level=1)
        expect(page.locator("#standing")).to_be_visible()
        expect(page.locator("li.poor")).to_have_text("AF7flat")
        page.click("#acknowledge")
        page.click("#mute")
        wait_until(lambda: presses.acknowledged and presses.muted)
        publish(4, "no_signal")
        expect(headline).to_have_text("No signal")
        expect(page.locator("li.good")).to_have_count(0)
        assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    expect(headline).to_have_text("Not monitoring")
    assert page.evaluate("() => window.hacked") is None
    assert all(url.startswith(server.url) for url in requests)


def test_the_page_notices_a_monitor_that_hangs_with_its_socket_open(page, monkeypatch):
    monkeypatch.setattr(BundleInfo, "timeout", 1.0)
    server = LivePage(WebSettings("0"), Presses())
    # Waiting on, as a frozen process would, leaves it to the page to give up.
    board = server._context.state
    wait_for = board._changed.wait_for
    monkeypatch.setattr(board._changed, "wait_for", lambda ready, _: wait_for(ready))
    times = iter(range(10**6))
    with dispatching(server) as publish:
        page.goto(server.url)
        for _ in range(2):
            wait_until(lambda: publish(next(times)) or page.text_content("#headline") == "OK")
            expect(page.locator("#detail")).to_contain_text("lost the monitor")
            page.reload()
            expect(page.locator("#detail")).to_contain_text("lost the monitor")


class Phone:
    """The page at night, over plain HTTP, as a phone gets it from a Pi."""

    def __init__(self, page, server, presses):
        self.page, self.server, self.presses = page, server, presses
        self._tracker, self._script, self._t = EventTracker(), Script(), 0
        self._info = dataclasses.replace(watching("closed"), has_baseline=True)

    def show(self, state="ok", *, after=1, failed=None, battery=None, **details):
        self._t += after
        made = self._script(self._t, state, **details)
        self.server.send(self._tracker.notice_for(made, self._info, failed, battery))
        wait_until(lambda: self.page.evaluate("() => latest?.t") == self._t)

    def text(self, selector):
        return " ".join(self.page.inner_text(selector).split())

    def colour(self):
        style = self.page.evaluate("() => getComputedStyle(element('state')).backgroundColor")
        return tuple(map(int, re.findall(r"\d+", style)))


@pytest.fixture
def phone(page, monkeypatch, tmp_path):
    monkeypatch.setenv("WAKEBAND_WEB_TOKEN", "0123456789abcdef+/=")
    presses = Presses()
    with closing(LivePage(WebSettings("0"), presses, tmp_path / "log")) as server:
        page.goto(f"{server.url.replace('127.0.0.1', PLAIN_HOST)}?token=0123456789abcdef+/=")
        yield Phone(page, server, presses)


def detectors(eyelids, alpha):
    states = {"eyelids": eyelids, "alpha": alpha}.items()
    return tuple(
        DetectorStatus(n, "closed", s, alerting=s == "alert", kind="eyes_closed") for n, s in states
    )


def test_only_full_protection_is_a_green_ok(phone):
    phone.show(detectors=detectors("ok", "ok"), blinks=Blinks(17.4, 0.213, 2))
    green = phone.colour()
    assert phone.text("#blinks") == "17 blinks a minute \u00b7 0.21 s each \u00b7 2 long"
    phone.show(workarounds=("eye movement at AF7",))
    assert (phone.text("#headline"), phone.text("#workarounds")) == ("OK", "Eye movement at AF7")
    for headline, details in [
        ("Limited", {"workarounds": ("eye movement at AF7",), "after": 6}),
        ("Muted", {"muted": True}),
        ("Limited", {"prompt": Prompt("failed", "The alarm does not work on you.")}),
        ("Limited", {"faults": {"AF7": "flat"}}),
        ("Limited", {"detectors": detectors("bad_signal", "ok")}),
        ("Limited", {"failed": {"sound": "no card"}, "battery": 9.0}),
    ]:
        phone.show(**details)
        assert (phone.text("#headline"), phone.colour() != green) == (headline, True)
    assert phone.text("#warnings") == "Sound has failed \u00b7 Battery low, 9%"
    phone.show("no_signal", after=30)
    assert phone.text("#headline") == "Standby"


def test_an_alert_names_its_cause_and_outshines_a_bad_signal_which_shows_its_cure(phone):
    def luminance():
        return sum(w * c**2.2 for w, c in zip((0.21, 0.72, 0.07), phone.colour(), strict=True))

    phone.show("alert", detectors=detectors("alert", "bad_signal"))
    assert phone.text("#headline") == "Eyes closed"
    assert phone.text("#detectors") == "eyelids ALERT alpha blind"
    assert phone.page.evaluate("() => document.documentElement.scrollHeight") == 640
    alert = luminance()
    phone.show("bad_signal", faults={"TP9": "spikes"})
    assert luminance() < alert / 3
    assert phone.text("#detail") == f"TP9: {advice_for('spikes')}"
    head, site = (phone.page.locator(each).bounding_box() for each in ("#head", ".faulty"))
    assert site["x"] + site["width"] < head["x"] + head["width"] / 2


def test_the_browser_holds_the_screen_though_the_page_has_no_wake_lock(phone, browser):
    def asks_the_system_to_stay_awake():
        browser.start_tracing(page=phone.page, categories=["toplevel"])
        phone.page.reload()
        phone.page.wait_for_timeout(1500)
        return b"device.mojom.WakeLock" in browser.stop_tracing()

    assert phone.page.evaluate("() => 'wakeLock' in navigator") is False
    wait_until(asks_the_system_to_stay_awake)


def test_the_phone_plays_the_monitors_rhythm_once_it_is_allowed_to(phone):
    def playing():
        return phone.page.evaluate("""() => speaker.source?.loop && [
            speaker.source.buffer.duration,
            speaker.source.buffer.getChannelData(0).some((sample) => sample > 0.5)]""")

    phone.show("alert")
    assert not playing()
    phone.page.click("#sound")
    wait_until(lambda: phone.page.evaluate("() => speaker.context.state") == "running")
    for level in (1, 3):
        phone.show("alert", alert_level=level)
        assert playing() == [pytest.approx(rhythms.duration(rhythms.ALERTS[level]), abs=1e-3), True]
    for quiet in ({"acknowledged": True}, {"muted": True}):
        phone.show("alert", **quiet)
        assert not playing()
    phone.show()
    phone.server.close()
    phone.server.close = lambda: None
    assert wait_until(playing) == [5, True]


def test_the_vigilance_check_and_its_alarm_are_shown_sounded_and_answered(phone):
    phone.show()
    phone.page.click("#sound")
    for count, (state, vigilance, headline, rhythm) in enumerate(
        [
            ("ok", "check", "Blink twice", rhythms.CHECK),
            ("bad_signal", "unresponsive", "Wake up", rhythms.ALERTS[3]),
        ]
    ):
        phone.show(state, vigilance=vigilance)
        assert phone.text("#headline") == headline
        seconds = phone.page.evaluate("() => speaker.source.buffer.duration")
        assert seconds == pytest.approx(rhythms.duration(rhythm), abs=1e-3)
        phone.page.get_by_text("I am awake").click()
        wait_until(lambda count=count: phone.presses.acknowledged > count)


IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) AppleWebKit/605.1.15 Safari/604.1"


def test_an_iphone_gets_a_video_with_sound_and_is_asked_for_the_tap_that_this_takes(phone, request):
    page, note = phone.page, phone.page.locator("#phone")
    has_sound = """() => { const { paused, muted, srcObject } = element("awake");
        return !paused && !muted && srcObject.getTracks().length === 2 }"""
    expect(note).to_have_text("This phone will not sound the alarm.")
    page.click("#headline")
    assert not page.evaluate(has_sound)  # it would pause an Android's music for nothing
    devtools = page.context.new_cdp_session(page)
    request.addfinalizer(devtools.detach)  # which ends the disguise
    devtools.send("Emulation.setUserAgentOverride", {"userAgent": IPHONE})
    page.reload()
    for _ in range(2):
        expect(note).to_contain_text("may sleep")
        page.click("#headline")
        expect(note).not_to_contain_text("may sleep")
        assert page.evaluate(has_sound)
        page.evaluate("() => element('awake').pause()")  # as a call does


@pytest.mark.parametrize("fault", ["state: {value: 'interrupted'}", "currentTime: {value: 7}"])
def test_a_phone_that_has_lost_its_sound_says_so_until_a_tap_restores_it(phone, fault):
    page, button = phone.page, phone.page.locator("#sound")
    phone.show()
    button.click()
    expect(button).to_have_text("Phone sounds")
    resume = "resume: {value: async () => (window.resumed = true)}"
    page.evaluate(f"() => {{ Object.defineProperties(speaker.context, {{{fault}, {resume}}}) }}")
    phone.show("alert")
    expect(page.locator("#phone")).to_contain_text("cannot sound")
    assert (button.inner_text(), page.evaluate("() => window.resumed")) == ("Restore sound", None)
    page.click("#headline")
    expect(button).to_have_text("Phone sounds")
    assert page.evaluate("() => speaker.source.loop")


def test_a_page_that_is_hidden_warns_of_it_unless_the_alarm_sounds(phone):
    hide = """() => { Object.defineProperty(document, "hidden", { value: true });
        document.dispatchEvent(new Event("visibilitychange"));
        return [speaker.source.loop, speaker.source.buffer.duration] }"""
    phone.show()
    phone.page.click("#sound")
    expect(phone.page.locator("#phone")).to_contain_text("only while in view")
    assert phone.page.evaluate(hide) == [False, pytest.approx(1.2, abs=0.01)]
    phone.show("alert")
    assert phone.page.evaluate(hide) == [True, pytest.approx(2, abs=0.01)]


def test_a_double_tap_recalibrates_nothing_and_an_alert_sweeps_the_question_away(phone):
    phone.show()
    phone.page.dblclick("#recalibrate")
    assert phone.page.is_visible("#yes")
    phone.show("alert")
    assert (phone.page.is_visible("#yes"), phone.presses.recalibrated) == (False, 0)
    phone.show()
    opened = "() => (element('recalibrate').click(), element('yes').disabled)"
    assert phone.page.evaluate(opened)
    phone.page.click("#yes")
    assert wait_until(lambda: phone.presses.recalibrated) == 1


def test_an_alert_can_be_marked_false_once_even_after_it_has_cleared(phone):
    phone.show()
    assert phone.page.is_disabled("#mark_false")
    phone.show("alert")
    phone.show()
    phone.page.click("#mark_false")
    phone.page.click("#yes")
    expect(phone.page.locator("#answer")).to_have_text("Marked as false.")
    phone.show(advice=("marked_false",))
    assert (phone.presses.marked, phone.page.is_disabled("#mark_false")) == (1, True)


def test_the_test_of_the_alarm_is_asked_for_confirmed_and_cancelled(phone):
    phone.show()
    phone.page.click("#calibrate")
    wait_until(lambda: phone.presses.calibrated == 1)
    phone.show(prompt=(confirm := Prompt("confirm", "The vehicle must be parked.")))
    assert (phone.text("#detail"), phone.page.is_disabled("#parked")) == (confirm.text, True)
    phone.show(prompt=confirm, after=3)
    phone.page.click("#parked")
    wait_until(lambda: phone.presses.calibrated == 2)
    phone.show("calibrating", prompt=Prompt("blink", "Blink now."))
    phone.page.get_by_text("Cancel the test").click()
    assert wait_until(lambda: phone.presses.acknowledged) == 1


def test_the_link_to_past_drives_carries_the_token(phone, tmp_path):
    write_run(tmp_path / "log", [(30, "ok"), (3, "alert"), (5, "ok")], keep_eeg=True)
    phone.show()
    with phone.page.expect_popup(timeout=60_000) as opened:
        phone.page.click("#drives")
    expect(opened.value.locator("li.alert > b")).to_have_text("Eyes closed")
    expect(opened.value.locator(".traces svg").first).to_have_css("height", "44px")
    assert opened.value.evaluate("() => document.documentElement.scrollWidth") == 360
    opened.value.close()
