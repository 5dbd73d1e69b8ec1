"""Post each event over HTTP. Redirects are not followed, so the token goes to one host only."""

import json
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import quote

from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output, Refused
from wakeband_edge.outputs.settings import WebhookSettings, read_token, split_url

_TIMEOUT = 5.0
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Webhook(Output):
    takes = "events"

    def __init__(self, settings: WebhookSettings) -> None:
        url = split_url(settings.url, "webhook.url", ("http", "https"), "https://HOST/PATH")
        if url.username:
            raise InputError("webhook.url holds a user name. Use a token: see webhook.token_file.")
        self.name = f"the webhook at {url.hostname}"
        self._connect = HTTPSConnection if url.scheme == "https" else HTTPConnection
        self._host = url.netloc
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        self._target = quote(target, safe="%/?&=:@!$'()*+,;")
        self._headers = {"Content-Type": "application/json", "User-Agent": "wakeband"}
        if token := read_token(settings.token_file, "WAKEBAND_WEBHOOK_TOKEN"):
            self._headers["Authorization"] = f"Bearer {token}"

    def send(self, notice: Notice) -> None:
        for message in notice.messages():
            with closing(self._connect(self._host, timeout=_TIMEOUT)) as connection:
                connection.request("POST", self._target, json.dumps(message), self._headers)
                status = connection.getresponse().status
            if status >= HTTPStatus.MULTIPLE_CHOICES:
                passing = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _PASSING
                raise (OSError if passing else Refused)(f"it answered with status {status}")
