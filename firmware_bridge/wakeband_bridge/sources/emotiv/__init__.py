"""`emotiv[:HEADSET]`: EPOC and Insight headsets, through Emotiv's Cortex service."""

from wakeband_bridge.errors import require
from wakeband_bridge.sources.device import Device
from wakeband_bridge.sources.emotiv.credentials import TokenFile, load_credentials
from wakeband_bridge.sources.emotiv.endpoint import find_endpoint
from wakeband_bridge.sources.registry import SourceOptions

OPTIONS = ("emotiv_ca", "emotiv_credentials", "emotiv_url")


def create(address: str, options: SourceOptions) -> Device:
    require("websockets", extra="emotiv", purpose="An Emotiv headset")
    from wakeband_bridge.sources.emotiv.device import Emotiv
    from wakeband_bridge.sources.emotiv.handshake import Account

    headset = address.strip() or None
    endpoint = find_endpoint(options.emotiv_url, options.emotiv_ca)
    credentials = load_credentials(options.emotiv_credentials)
    account = Account(credentials, TokenFile(credentials, endpoint.url), headset)
    return Emotiv(f"emotiv:{headset}" if headset else "emotiv", endpoint, account)
