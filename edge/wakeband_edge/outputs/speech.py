"""Turn sentences into samples with espeak-ng, away from the thread that plays alarms."""

import functools
import io
import logging
import math
import re
import shutil
import subprocess
import wave
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.outputs.command import environment_without_secrets

Audio = NDArray[np.int16]
RATE = 22_050
_TIMEOUT = 5.0
_LONGEST_TEXT = 400
_CHARACTERS_A_SECOND = 14.0
_log = logging.getLogger(__name__)


class Speech:
    """Gives no samples where espeak-ng is missing or fails, so that only the tones are heard."""

    def __init__(self, *, wanted: bool) -> None:
        self._program = shutil.which("espeak-ng") if wanted else None
        self._worker = ThreadPoolExecutor(1, "speech")
        self._failed = False
        self.prepare = functools.lru_cache(32)(self._prepare)
        """Starts to synthesise some words, unless that has been done. It never waits."""

    @property
    def available(self) -> bool:
        return self._program is not None

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _prepare(self, words: str) -> Future[Audio]:
        return self._worker.submit(self._synthesise, words)

    def _synthesise(self, words: str) -> Audio:
        if self._program:
            try:
                return _espeak(self._program, words)
            except (OSError, EOFError, ValueError, subprocess.SubprocessError, wave.Error) as error:
                self.prepare.cache_clear()
                if not self._failed:
                    _log.warning("espeak-ng failed, so only tones are heard (%s).", error)
                self._failed = True
        return np.zeros(0, np.int16)


def speaking_time(text: str) -> float:
    """Return the seconds to allow for a sentence and the tone before it."""
    return 1.0 + math.ceil(min(len(text), _LONGEST_TEXT) / _CHARACTERS_A_SECOND)


def _espeak(program: str, words: str) -> Audio:
    # espeak-ng obeys [[phonemes]] and control characters, and a label may hold either.
    text = re.sub(r"[^\w.,:?'%-]+|_", " ", words)[:_LONGEST_TEXT]
    output = subprocess.run(
        [program, "-v", "en", "-s", "170", "-b", "1", "--stdin", "--stdout"],
        input=text.encode(),
        capture_output=True,
        check=True,
        timeout=_TIMEOUT,
        env=environment_without_secrets(),
    ).stdout
    with wave.open(io.BytesIO(output)) as file:
        if (file.getframerate(), file.getsampwidth(), file.getnchannels()) != (RATE, 2, 1):
            raise ValueError("its voice has an unusual format")
        samples = np.trim_zeros(np.frombuffer(file.readframes(len(output)), np.int16))
    peak = np.abs(samples, dtype=np.float32).max(initial=1.0)
    return (samples * np.float32(30_000 / peak)).astype(np.int16)
