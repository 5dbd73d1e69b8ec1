import threading
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import welch

import wakeband
from tests.support.streams import reading
from wakeband._cli import build_parser
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import Chunk, Silence, StreamInfo


class Impatient(threading.Event):
    """Notes how long it is asked to wait, and never does."""

    longest = 0.0

    def wait(self, timeout):
        self.longest = max(self.longest, timeout)
        return self.is_set()


def samples_of(events):
    return np.hstack([event.samples for event in events if isinstance(event, Chunk)])


@pytest.fixture
def paused(tmp_path):
    """A muse-lsl file of 4 s, a pause of 3 s, and 4 s more."""
    times = 1.7e9 + np.r_[0:1024, 1792:2816] / 256
    rows = np.column_stack([times, np.random.default_rng(0).normal(0, 20, (len(times), 4))])
    header = "timestamps,TP9,AF7,AF8,TP10"
    np.savetxt(tmp_path / "muse.csv", rows, "%.3f", ",", header=header, comments="")
    return tmp_path / "muse.csv"


@pytest.mark.parametrize("realtime", [False, True])
def test_a_recording_waits_only_in_real_time(paused, realtime):
    source, stop = open_source(f"file:{paused}", SourceOptions(realtime=realtime)), Impatient()
    info, *events = stream_events(source, stop=stop)
    recording = open_recording(paused)
    assert (info, source.live) == (recording.info, realtime)
    np.testing.assert_array_equal(samples_of(events), samples_of(recording.chunks()))
    assert sum(bool(event.gap) for event in events if isinstance(event, Chunk)) == 1
    assert (stop.longest > 0) == realtime
    silences = [event.time for event in events if isinstance(event, Silence)]
    assert silences[:4] == pytest.approx([5, 5.5, 6, 6.5] * realtime, abs=0.01)


def test_a_recordings_warnings_are_logged_with_its_name(paused, caplog):
    paused.write_bytes(paused.read_bytes()[:-20])
    open_source(f"file:{paused}")
    assert caplog.messages == [f"{paused}: {text}" for text in open_recording(paused).warnings]
    assert caplog.messages


def test_a_recordings_columns_are_named_as_a_boards_inputs_are(paused):
    options = SourceOptions(channels=("T3", "none", "Fp2", ""))
    assert next(stream_events(open_source(f"file:{paused}", options))).channels == ("T7", "Fp2")


def test_a_stop_ends_a_recording():
    stop = threading.Event()
    events = stream_events(open_source("sim:1000"), stop=stop)
    assert isinstance(next(events), StreamInfo)
    stop.set()
    assert not list(events)


def test_the_simulated_wearer_goes_from_calm_to_overloaded_and_back():
    info, *chunks = stream_events(open_source("sim:140.25"), wanted=["O1", "Fz"])
    samples = samples_of(chunks)
    assert (info.channels, samples.shape) == (("O1", "Fz"), (2, 140.25 * info.rate))
    assert "simulated" in info.name
    spans = [samples[0, start * 256 : (start + 40) * 256] for start in (20, 60, 100)]
    before, during, after = welch(np.array(spans), 256)[1][:, 8:13].sum(axis=1)
    assert during < min(before, after) / 2


def test_a_wearers_number_picks_the_person():
    first, again, other = (
        samples_of(stream_events(open_source("sim:2", SourceOptions(wearer=number))))
        for number in (3, 3, 4)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_live_wearer_offers_every_headsets_electrodes_or_those_named():
    for channels, expected in [(None, {"TP9", "O2", "FC5"}), (("t3", "none", "Cz"), {"T7", "Cz"})]:
        with reading("sim", channels=channels) as reader:
            names = reader.until(StreamInfo).channels
            assert expected <= set(names)
            assert reader.unbroken(30).std(axis=1).min() > 1
    assert len(names) == 2


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ("headband", "Choose from file:PATH"),
        ("", "Choose from"),
        ("drive.edf", "write file:drive.edf"),
        ("/dev/ttyUSB0", "write cyton:/dev/ttyUSB0"),
        ("COM3", "write cyton:COM3"),
        ("file:", "names no recording"),
        ("file:a\0b", "is no source"),
        ("file:nowhere.edf", "nowhere.edf"),
        ("sim:nan", "gives no length"),
        ("sim:long", "gives no length"),
    ],
)
def test_a_wrong_name_is_explained(spec, complaint):
    with pytest.raises(InputError, match=complaint):
        open_source(spec)


def test_every_option_is_a_flag_and_a_keyword_of_run():
    words = "check --source sim --channels O1,O2 --brainflow a=1 --brainflow b=2 --emotiv-ca ca"
    flags = vars(build_parser("check").parse_args([*words.split(), "--realtime", "--rate", "250"]))
    assert SourceOptions.among(flags) == SourceOptions(
        realtime=True,
        channels=("O1", "O2"),
        rate=250,
        brainflow=("a=1", "b=2"),
        emotiv_ca=Path("ca"),
    )
    assert vars(SourceOptions()).keys() <= flags.keys() & signature(wakeband.run).parameters.keys()


def test_an_option_of_another_source_is_pointed_out(caplog):
    assert open_source("SIM", SourceOptions(gain=8, wearer=1)).live
    assert caplog.messages == ["--gain has no effect on SIM."]
