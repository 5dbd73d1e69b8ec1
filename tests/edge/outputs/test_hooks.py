import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.outputs import HOSTILE, dispatching, notice, wait_until, watching
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs import command
from wakeband_edge.outputs.settings import CommandSettings, WebhookSettings
from wakeband_edge.outputs.webhook import Webhook


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.posts.append({**body, "path": self.path, "key": self.headers["Authorization"]})
            self.send_response_only(server.statuses.pop(0) if server.statuses else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.statuses = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/hook/s3cret?a=1"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_webhook_is_retried_with_the_same_id_and_no_secret_is_logged(
    receiver, monkeypatch, caplog
):
    monkeypatch.setenv("WAKEBAND_WEBHOOK_TOKEN", "s3cret")
    receiver.statuses = [204, 503]
    with dispatching(
        Webhook(WebhookSettings(receiver.url)), bundle_info=watching(HOSTILE)
    ) as publish:
        for t, state in enumerate(["ok", "ok", "alert"]):
            publish(t, state)
        wait_until(lambda: len(receiver.posts) == 3)
    _, first, second, last = receiver.posts
    assert first == second
    assert (first["event"], first["alert_label"]) == ("alert", HOSTILE)
    assert (first["key"], first["path"]) == ("Bearer s3cret", "/hook/s3cret?a=1")
    assert last["state"] == "stopped"
    assert "503" in caplog.text
    assert "s3cret" not in caplog.text


@pytest.mark.parametrize("status", [307, 404])
def test_a_refusal_is_reported_and_holds_up_no_alert(receiver, caplog, status):
    receiver.statuses = [status]
    with dispatching(Webhook(WebhookSettings(receiver.url)), finite=True) as publish:
        publish(0)
        publish(1, "alert")
        wait_until(lambda: len(receiver.posts) == 2)
    assert [post["event"] for post in receiver.posts] == ["monitoring", "alert", "stopped"]
    assert "1 message(s) were dropped" in caplog.text


@pytest.mark.parametrize(
    "url", ["127.0.0.1/s3cret", "file:///s3cret", "http://a:s3cret@127.0.0.1", "http://[s3cret"]
)
def test_a_wrong_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match=r"webhook\.url") as refusal:
        Webhook(WebhookSettings(url))
    assert "s3cret" not in str(refusal.value)


def test_a_command_gets_the_event_as_data_and_no_secret(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("WAKEBAND_MQTT_PASSWORD", "s3cret")
    monkeypatch.chdir(tmp_path)
    words = ("sh", "-c", 'cat > "$WAKEBAND_EVENT"; env > "$0"; echo noise', "a b;$HOME")
    output = command.Command(CommandSettings(words))
    with dispatching(output, finite=True, bundle_info=watching(HOSTILE)) as publish:
        publish(0, "alert")
    assert json.loads((tmp_path / "alert").read_text())["alert_label"] == HOSTILE
    assert "s3cret" not in (tmp_path / "a b;$HOME").read_text()
    assert not (tmp_path / "hacked").exists()
    assert capfd.readouterr().out == ""


def test_a_command_that_hangs_is_ended_and_in_the_end_given_up(monkeypatch):
    monkeypatch.setattr(command, "TIMEOUT", 0.05)
    output = command.Command(CommandSettings((sys.executable, "-c", "while 1: pass")))
    for expected in (OSError, OSError, command.Refused):
        with pytest.raises(expected, match="took more than"):
            output.send(notice())


def test_a_missing_program_is_refused_at_the_start():
    with pytest.raises(InputError, match="not an executable"):
        command.Command(CommandSettings(("./no-such-program",)))
