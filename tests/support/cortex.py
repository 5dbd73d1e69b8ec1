"""The Cortex emulator, and sources that point at it and nowhere else."""

from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime, timedelta

from tests.support.pauses import short_pauses
from wakeband_bridge.emulators.cortex import CortexEmulator
from wakeband_bridge.emulators.cortex.service import CortexService, Refusal, offline_limits
from wakeband_bridge.emulators.faults import FaultSchedule, InjectedFault
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source

_SHORT_PAUSES = {
    "sources.emotiv.client._POLL_SECONDS": 0.02,
    "sources.emotiv.handshake._LOOK_SECONDS": 0.1,
}


class DatedService(CortexService):
    """Counts sessions and scans. Its tokens and its licence expire as a test moves `day` on."""

    def __init__(self, headset, faults):
        super().__init__(headset, faults)
        self.day = self._authorized_on = self.sessions_opened = self.scans = 0
        self.token_days = {}
        self.foreign_tokens = set()
        """Tokens of a user who has since logged out of the Launcher."""

    def _call(self, method, params, caller):
        token, days_offline = params.get("cortexToken"), self.day - self._authorized_on
        if token in self.foreign_tokens:
            raise Refusal(-32034, "The token is not of the user who is logged in.")
        if method != "generateNewToken" and self.day - self.token_days.get(token, self.day) > 2:
            raise Refusal(-32015, "The token has expired.")
        if method == "createSession" and days_offline > 37:  # Emotiv documents no code for it
            raise Refusal(-32170, "The app must be authorized again.")
        result = super()._call(method, params, caller)
        self.sessions_opened += method == "createSession"
        self.scans += params.get("command") == "refresh"
        if method in ("authorize", "generateNewToken"):
            self.token_days[result["cortexToken"]] = self.day
        if method == "authorize":
            self._authorized_on = self.day
        if method == "getLicenseInfo":
            result["license"] |= offline_limits(datetime.now(UTC) - timedelta(days_offline))
        return result


@contextmanager
def cortex(*faults, headset="epoc", speed=4, rate=128, real_pauses=False):
    signal = EmulatedSignal(HEADSETS[headset].electrodes, rate)
    emulator = CortexEmulator(signal, FaultSchedule(map(InjectedFault, faults)), speed=speed)
    emulator.service = DatedService(emulator.headset, emulator.faults)
    with nullcontext() if real_pauses else short_pauses(_SHORT_PAUSES), emulator:
        yield emulator


def source_for(emulator, spec="emotiv", **options):
    usual = {"emotiv_ca": emulator.ca_file, "emotiv_credentials": emulator.credentials_file}
    return open_source(spec, SourceOptions(emotiv_url=emulator.url, **usual | options))
