"""Cortex's error and warning codes, as what to do next."""

from wakeband_bridge.sources.emotiv.credentials import CLIENT_ID, CLIENT_SECRET, LICENSE

NO_QUOTA = -32019
BAD_TOKEN = (-32014, -32015, -32034)
"""Invalid, expired, or of another user than the one who is logged in."""

_NEEDS_LICENCE = "Raw EEG needs a licence that includes it: check yours at emotiv.com"
_RENEWING = "A new one is being fetched, which needs the internet"
APPROVE = "Approve the app in EMOTIV Launcher"

_LASTING = {
    -32002: f"Renew the licence at emotiv.com, or correct {LICENSE}",
    -32016: _NEEDS_LICENCE,
    NO_QUOTA: "The licence has no sessions left: add some at emotiv.com",
    -32021: f"Copy {CLIENT_ID} and {CLIENT_SECRET} again from your Cortex app's page",
    -32027: f"The licence is not for this app: use the app's own, or unset {LICENSE}",
    -32142: "An unpublished app serves only its author: log in to EMOTIV Launcher as its author",
    -32232: _NEEDS_LICENCE,
}
_PASSING = {
    -32003: "Connect this computer to the internet, so that Cortex can reach Emotiv",
    -32004: "Switch the headset on and bring it near",
    **dict.fromkeys(BAD_TOKEN, _RENEWING),
    -32033: "Log in to EMOTIV Launcher",
    -32102: APPROVE,
}

STREAM_ENDINGS = {
    0: "Cortex stopped the stream. Check the headset's battery and range",
    1: "Cortex closed the session. Check the headset's battery and range",
    103: "Cortex lost the headset. Switch it on and bring it near",
}
"""By warning code."""


class CortexError(Exception):
    """What went wrong and what to do about it."""

    def __init__(self, reason: str, *, code: int | None = None, lasting: bool = False) -> None:
        super().__init__(reason)
        self.code = code
        self.lasting = lasting
        """Whether it takes another licence or other settings, so that waiting will not help."""


def refusal(method: str, code: int | None, message: str) -> CortexError:
    advice = {**_LASTING, **_PASSING}.get(code or 0, "Look for a notice in EMOTIV Launcher")
    # Whatever the code, trying a refused subscription again would spend one session after another.
    lasting = code in _LASTING or (method == "subscribe" and code not in _PASSING)
    reason = f"Cortex refused {method} ({code}: {message.rstrip('.')}). {advice}"
    return CortexError(reason, code=code, lasting=lasting)
