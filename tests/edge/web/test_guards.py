import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from tests.support.outputs import Presses, notice, notices
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.settings import WebSettings
from wakeband_edge.web.routes import MOST_VIEWERS
from wakeband_edge.web.server import MOST_CONNECTIONS, LivePage
from wakeband_edge.web.state import PageState

TOKEN = "0123456789abcdef+/="
OURS = {"X-Wakeband": "1"}


@pytest.fixture
def ask():
    """Gives a function that makes a request. Its connection stays open until the test ends."""
    with ExitStack() as stack:

        def ask(page, method, route, headers=None):
            connection = HTTPConnection(urlsplit(page.url).netloc, timeout=60)
            stack.callback(connection.close)
            connection.request(method, route, headers=headers or {})
            return stack.enter_context(connection.getresponse())

        yield ask


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("POST", OURS, 200),
        ("POST", {}, 403),
        ("POST", {**OURS, "Origin": "http://other.test"}, 403),
        ("POST", {**OURS, "Origin": "null"}, 403),
        ("POST", {**OURS, "Host": "other.test", "Origin": "http://other.test"}, 403),
        ("GET", {"Host": "127.0.0.1.other.test"}, 403),
        ("GET", OURS, 404),
        ("OPTIONS", OURS, 501),
    ],
)
def test_only_the_page_itself_can_acknowledge(ask, method, headers, status):
    presses = Presses()
    with closing(LivePage(WebSettings("0"), presses)) as page:
        assert ask(page, method, "/acknowledge", headers).status == status
    assert presses.acknowledged == (status == 200)


@pytest.mark.parametrize("address", ["0.0.0.0:8765", "[::]:8765", "192.0.2.1:8765"])
@pytest.mark.parametrize("token", ["", "short"])
def test_any_other_address_needs_a_token_before_anything_is_bound(monkeypatch, address, token):
    monkeypatch.setenv("WAKEBAND_WEB_TOKEN", token)
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it was bound"))
    with pytest.raises(InputError, match="needs a token"):
        LivePage(WebSettings(address), Presses())


def test_a_token_guards_every_route_and_is_never_logged(ask, tmp_path, monkeypatch, caplog, capfd):
    caplog.set_level("INFO")
    monkeypatch.setenv("WAKEBAND_WEB_TOKEN", TOKEN)
    (tmp_path / "log").touch()
    with closing(LivePage(WebSettings("0"), Presses(), tmp_path / "log")) as page:
        for route in ("/", "/stream", "/drives", "/mute", "/mark_false", "/calibrate"):
            method = "GET" if route in ("/", "/stream", "/drives") else "POST"
            assert ask(page, method, route, OURS).status == 401
            assert ask(page, method, f"{route}?token=%C3%A9", OURS).status == 401
            assert ask(page, method, f"{route}?token={TOKEN}", OURS).status == 200
    assert TOKEN not in caplog.text + capfd.readouterr().err


def test_clients_are_bounded_and_idle_ones_cannot_lock_the_wearer_out(ask):
    with closing(LivePage(WebSettings("0"), Presses())) as page, ExitStack() as stack:
        page.send(notice())
        viewers = [ask(page, "GET", "/stream") for _ in range(MOST_VIEWERS + 1)]
        assert [viewer.status for viewer in viewers] == [200] * MOST_VIEWERS + [503]
        address = ("127.0.0.1", urlsplit(page.url).port)
        idle = [socket.create_connection(address) for _ in range(2 * MOST_CONNECTIONS)]
        for connection in idle:
            stack.enter_context(connection)
        assert ask(page, "POST", "/acknowledge", OURS).status == 200
        assert idle[0].recv(1) == b""


def test_a_port_in_use_and_a_wrong_address_are_refused():
    with closing(LivePage(WebSettings("0"), Presses())) as page:
        for address in (urlsplit(page.url).netloc, "99999", "127.0.0.1", "cab:80"):
            with pytest.raises(InputError, match="live page"):
                LivePage(WebSettings(address), Presses())


def test_past_drives_say_when_there_is_no_log_to_read(ask, tmp_path):
    for log, status in [(None, 404), (tmp_path / "gone", 500)]:
        with closing(LivePage(WebSettings("0"), Presses(), log)) as page:
            assert ask(page, "GET", "/drives").status == status


def test_a_page_gets_every_change_and_every_score_but_routine_only_once_a_second():
    state, seen, sent, trend = PageState(), None, [], []
    for each in notices((2.5, "ok"), (1, "alert")):
        state.post(each)
        if state._latest is not seen:
            seen, content = state.update_after(seen)
            sent.append(content["t"])
            trend += [point[0] for point in content["trend"]]
    assert sent == [0, 1, 2, 2.5, 3]
    assert trend == [hop / 2 for hop in range(7)]
