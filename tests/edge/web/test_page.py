import dataclasses
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.outputs import HOSTILE, Presses, decision, dispatching, wait_until, watching
from wakeband_edge.outputs.notice import BundleInfo, EventTracker
from wakeband_edge.outputs.settings import WebSettings
from wakeband_edge.web.server import LivePage

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_the_page_follows_every_state_and_its_buttons_work(browser, monkeypatch):
    monkeypatch.setenv("WAKEBAND_WEB_TOKEN", "0123456789abcdef+/=")
    presses, requests, errors = Presses(), [], []
    server = LivePage(WebSettings("0"), presses)
    page = browser.new_page(viewport={"width": 360, "height": 640})
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    headline = page.locator("#headline")
    with dispatching(server, bundle_info=watching(HOSTILE)) as publish:
        page.goto(f"{server.url}?token=0123456789abcdef+/=")
        expect(headline).to_have_text("Not monitoring")
        for t, (state, text) in enumerate([("calibrating", "Calibrating"), ("ok", "OK")]):
            publish(t, state)
            expect(headline).to_have_text(text)
        expect(page.locator("#acknowledge")).to_be_disabled()
        publish(2, "alert")
        expect(page.locator("#detail")).to_contain_text("=1+1<script>window.hacked=1</script>")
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
    assert not errors
    page.close()


def test_the_page_notices_a_monitor_that_hangs_with_its_socket_open(browser, monkeypatch):
    monkeypatch.setattr(BundleInfo, "timeout", 1.0)
    server, page = LivePage(WebSettings("0"), Presses()), browser.new_page()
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
    page.close()


def test_the_page_shows_workarounds_and_warnings_and_recalibrates_at_a_second_press(browser):
    presses, page = Presses(), browser.new_page()
    server, bundle_info = LivePage(WebSettings("0"), presses), watching()
    with closing(server):
        server.send(EventTracker().notice_for(decision(0), bundle_info))
        page.goto(server.url)
        expect(page.locator("#headline")).to_have_text("OK")
        expect(page.locator("#recalibrate")).to_be_hidden()
        degraded = decision(1, faults={"AF7": "flat"}, workarounds=("without AF7",))
        bundle_info = dataclasses.replace(bundle_info, has_baseline=True)
        server.send(EventTracker().notice_for(degraded, bundle_info, {"sound": "no card"}, 9.0))
        expect(page.locator("#workarounds")).to_have_text("Without AF7")
        expect(page.locator("#warnings")).to_have_text("Sound has failed \u00b7 Battery low, 9%")
        expect(page.locator("li.poor")).to_have_text("AF7flat")
        page.dblclick("#recalibrate")
        assert wait_until(lambda: presses.recalibrated) == 1
    page.close()
