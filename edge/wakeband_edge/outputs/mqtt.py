"""Publish events and a retained state to an MQTT broker, with a last will for a crash."""

import json
import ssl
import sys
import threading
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from wakeband_bridge.errors import InputError, explaining, require
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.settings import MqttSettings, read_secret, split_url

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode

_KEEPALIVE = 5
_TIMEOUT = 2.0
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WILL = {"state": "stopped", "reason": "the broker lost the monitor"}


def open_mqtt(settings: MqttSettings) -> list[Output]:
    """Open an output for events and one for the state, so that a backlog never delays the state."""
    broker = _Broker(settings)
    return [_Events(broker), _State(broker)]


class _Broker:
    def __init__(self, settings: MqttSettings) -> None:
        url = split_url(settings.url, "mqtt.url", _PORTS, "mqtt://HOST or mqtts://USER@HOST/TOPIC")
        self.host = url.hostname or ""
        self._topic = unquote(url.path).strip("/") or "wakeband"
        if not self._topic.isprintable() or set(self._topic + settings.url) & set("+#?$"):
            raise InputError("mqtt.url: a topic cannot hold +, #, ? or $. Choose another.")
        paho = require("paho.mqtt.client", extra="mqtt", purpose="MQTT")
        client: Client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        password = read_secret(settings.password_file, "WAKEBAND_MQTT_PASSWORD")
        if url.username:
            client.username_pw_set(unquote(url.username), password)
        elif password:
            raise InputError("mqtt.url names no user for the password. Write mqtts://USER@HOST.")
        if url.scheme == "mqtts":
            client.tls_set_context(_tls_context(settings))
        elif settings.ca_file:
            raise InputError("mqtt.ca_file is set, but the address is not mqtts://. Change either.")
        client.will_set(f"{self._topic}/state", json.dumps(_WILL), qos=1, retain=True)
        client.max_queued_messages_set(100)
        client.reconnect_delay_set(1, 5)
        self._connected = threading.Event()
        client.on_connect = self._on_connect
        client.on_disconnect = lambda *_: self._connected.clear()
        client.on_connect_fail = self._on_connect_fail
        self._client = client
        self._trouble = "not connected"
        client.connect_async(self.host, url.port or _PORTS[url.scheme], _KEEPALIVE)
        client.loop_start()

    def publish(self, leaf: str, content: dict[str, Any], *, confirm: bool, retain: bool) -> None:
        if not self._connected.wait(_TIMEOUT):
            raise ConnectionError(self._trouble)
        topic = f"{self._topic}/{leaf}"
        receipt = self._client.publish(topic, json.dumps(content), int(confirm), retain)
        receipt.wait_for_publish(_TIMEOUT)
        if not receipt.is_published():
            raise TimeoutError("the broker does not answer")

    def close(self) -> None:
        # No loop_stop: it would wait for a thread that may be stuck connecting.
        self._client.disconnect()

    def _on_connect(
        self, _client: object, _data: object, _flags: object, reason: "ReasonCode", _more: object
    ) -> None:
        if reason.is_failure:
            self._trouble = f"the broker refused us ({reason}). Check the user and the password"
        else:
            self._trouble = "the connection was lost"
            self._connected.set()

    def _on_connect_fail(self, _client: object, _data: object) -> None:
        # paho calls this while it handles the error, and does not pass it on.
        self._trouble = f"cannot connect ({sys.exception()}). Check mqtt.url and the network"


class _Events(Output):
    takes = "events"

    def __init__(self, broker: _Broker) -> None:
        self.name = f"MQTT to {broker.host}"
        self._broker = broker

    def send(self, notice: Notice) -> None:
        for message in notice.messages():
            self._broker.publish("events", message, confirm=True, retain=False)


class _State(Output):
    takes = "latest"

    def __init__(self, broker: _Broker) -> None:
        self.name = f"MQTT to {broker.host}"
        self._broker = broker

    def send(self, notice: Notice) -> None:
        # An unconfirmed state is never sent again after a reconnect, when it would be stale.
        self._broker.publish("state", notice.status(), confirm=notice.stopped, retain=True)

    def close(self) -> None:
        self._broker.close()


class _ClosingSocket(ssl.SSLSocket):
    """Closes itself when its handshake fails, which paho leaves to the garbage collector."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    cure = "Give the broker's CA certificate as a PEM file."
    with explaining(f"{settings.ca_file}: cannot be used", cure):
        context = ssl.create_default_context(cafile=settings.ca_file)
    if settings.ca_file:
        # From Python 3.13 on, this flag refuses the CA that a plain `openssl req -x509` makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _ClosingSocket
    return context
