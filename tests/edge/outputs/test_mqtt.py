import signal
import ssl
import subprocess
from contextlib import closing

import pytest
import trustme

from tests.support.broker import Broker
from tests.support.outputs import HOSTILE, Recorder, dispatching, notice, wait_until, watching
from tests.support.tools import need
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.mqtt import open_mqtt
from wakeband_edge.outputs.settings import MqttSettings


def test_killing_the_broker_delays_no_decision_and_loses_no_alert(tmp_path):
    healthy = Recorder()
    with Broker(tmp_path) as broker:
        events = broker.subscribe("cab/7/events")
        outputs = open_mqtt(MqttSettings(f"{broker.url}/cab/7"))
        with dispatching(*outputs, healthy, bundle_info=watching(HOSTILE)) as publish:
            publish(0)
            wait_until(lambda: events)
            broker.process.send_signal(signal.SIGUSR1)  # saves the subscriber's session
            wait_until((tmp_path / "mosquitto.db").exists)
            broker.kill()
            for t, state in enumerate(["alert", "ok", "alert", "alert"], start=1):
                publish(t, state)
            wait_until(lambda: len(healthy.notices) == 5)
            broker.start()
            wait_until(lambda: events[-1]["t"] == 3)
            state = broker.subscribe("cab/7/state")
            wait_until(lambda: state and state[-1]["t"] == 4)
        wait_until(lambda: events[-1]["event"] == "stopped")
        once = {event["id"]: event["event"] for event in events}
        assert list(once.values()) == ["monitoring", "alert", "cleared", "alert", "stopped"]
        assert events[-1]["alert_label"] == HOSTILE
        wait_until(lambda: state[-1]["state"] == "stopped")
        retained = broker.subscribe("cab/7/state")
        assert wait_until(lambda: retained)[0]["state"] == "stopped"


@pytest.mark.parametrize(
    ("password", "trusted", "complaint"),
    [("s3cret", True, None), ("wr0ng", True, "refused us"), ("s3cret", False, "CERTIFICATE")],
)
def test_tls_and_credentials(tmp_path, caplog, password, trusted, complaint):
    authority, pem, users = trustme.CA(), tmp_path / "server.pem", tmp_path / "users"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    subprocess.run([need("mosquitto_passwd"), "-b", "-c", users, "cab", "s3cret"], check=True)
    (tmp_path / "password").write_text(f"{password}\n")

    def log_in(client):
        client.username_pw_set("cab", "s3cret")
        client.tls_set(str(tmp_path / "ca.pem"))

    with Broker(tmp_path, f"certfile {pem}\nkeyfile {pem}\npassword_file {users}") as broker:
        events = broker.subscribe("wakeband/events", log_in) if not complaint else []
        url = f"mqtts://cab@127.0.0.1:{broker.port}"
        outputs = open_mqtt(MqttSettings(url, tmp_path / "password", tmp_path / "ca.pem"))
        with dispatching(*outputs) as publish:
            publish(0, "alert")
            wait_until(lambda: complaint in caplog.text if complaint else len(events) == 2)
    assert password not in caplog.text


def test_a_ca_from_plain_openssl_is_trusted_under_python_3_13s_flags(tmp_path, monkeypatch):
    for words in [
        "req -x509 -newkey ed25519 -nodes -subj /CN=ca -keyout ca.key -out ca.pem",
        "req -x509 -newkey ed25519 -nodes -subj /CN=broker -keyout key.pem -out cert.pem "
        "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1",
    ]:
        subprocess.run([need("openssl"), *words.split()], cwd=tmp_path, check=True)
    create = ssl.create_default_context

    def create_strictly(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strictly)
    files = f"certfile {tmp_path}/cert.pem\nkeyfile {tmp_path}/key.pem\nallow_anonymous true"
    with Broker(tmp_path, files) as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        events, state = open_mqtt(MqttSettings(url, ca_file=tmp_path / "ca.pem"))
        with closing(state):
            assert "took a message" in events.test(notice())


@pytest.mark.parametrize("url", ["mqtt://127.0.0.1/a/#", "mqtt://127.0.0.1/%2B", "127.0.0.1"])
def test_a_wrong_address_or_topic_is_refused(url):
    with pytest.raises(InputError, match=r"mqtt\.url"):
        open_mqtt(MqttSettings(url))
