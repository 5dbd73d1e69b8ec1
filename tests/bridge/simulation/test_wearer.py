import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import NoddingWearer, Wearer, write_study
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings


def extract(wearer, names, load, seconds=60):
    info = StreamInfo(wearer.rate, wearer.channels)
    extractor = Extractor(names, SignalSettings(), info, electrodes=wearer.channels)
    return extractor.extract([Chunk(wearer.samples(seconds, load), 0.0)])[1:]


@pytest.mark.parametrize("kind", [Wearer, NoddingWearer])
@settings(max_examples=12)
@given(st.lists(st.floats(0, 3), max_size=8), st.sampled_from([125, 173.61, 256]))
def test_the_signal_does_not_depend_on_how_time_is_cut(kind, cuts, rate):
    wearer = kind(1, rate=rate)
    pieces = np.hstack([wearer.samples(seconds, 0.5) for seconds in [*cuts, 1]])
    assert abs(pieces.shape[1] - (sum(cuts) + 1) * rate) < 0.51
    whole = kind(1, rate=rate).samples(sum(cuts) + 2, 0.5)
    np.testing.assert_allclose(pieces, whole[:, : pieces.shape[1]], atol=1e-9)


@pytest.mark.parametrize("headset", HEADSETS.values(), ids=HEADSETS)
def test_every_headset_passes_the_gate(headset):
    wearer = Wearer(len(headset.electrodes), rate=headset.rate, channels=headset.electrodes)
    assert not any(extract(wearer, [], load)[1].any() for load in (0, 1))


@pytest.mark.parametrize("seed", range(4))
def test_load_moves_the_rhythms_but_windows_overlap(seed):
    wearer = Wearer(seed, channels=("Fz", "O1"))
    calm, loaded = (extract(wearer, ["Fz.theta", "Fz.beta", "O1.alpha"], x)[0] for x in (0, 1))
    assert np.sign(loaded.mean(axis=0) - calm.mean(axis=0)).tolist() == [1, 1, -1]
    assert loaded[:, 0].min() < calm[:, 0].max()


def test_blinks_show_at_the_front_and_alpha_at_the_back():
    names = ["Fp1.peak_to_peak", "O1.peak_to_peak", "Fp1.alpha", "O1.alpha"]
    values = extract(Wearer(0, channels=("Fp1", "O1")), names, 1)[0]
    assert values[:, 0].max() > values[:, 1].max()
    assert values[:, 2].mean() < values[:, 3].mean()


def test_a_study_gives_each_person_both_labels(tmp_path):
    rows = [
        row.split(",")
        for row in write_study(tmp_path, people=2, seconds=3, seed=0).read_text().split()
    ]
    assert len({(subject, label) for _, subject, label in rows[1:]}) == 4
    recordings = [open_recording(tmp_path / path) for path, _, _ in rows[1:]]
    assert {recording.duration for recording in recordings} == {3}
    assert len({next(recording.chunks()).samples.tobytes() for recording in recordings}) == 4


@pytest.mark.parametrize("wrong", [{"seed": -1}, {"rate": np.nan}, {"channels": ()}])
def test_an_impossible_wearer_is_refused(wrong):
    with pytest.raises(InputError):
        Wearer(**{"seed": 0} | wrong)
