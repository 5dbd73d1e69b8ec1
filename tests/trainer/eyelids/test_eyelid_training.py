import numpy as np
import pytest

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.edf_writer import saving
from wakeband_bridge.simulation import NoddingWearer
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.detector import EyelidDetector
from wakeband_trainer.eyelids import train_eyelids


def save(path, channels, samples):
    list(saving([StreamInfo(256, channels), Chunk(samples, 0)], path, live=False))
    return path


def test_blinks_alone_teach_it_to_find_another_wearers_closure(tmp_path):
    channels = ("Fp1", "Fp2", "O1", "O2")
    samples = NoddingWearer(1, channels=channels).samples(120, 0)
    models = train_eyelids([save(tmp_path / "open.edf", channels, samples)], n_made=4000)
    assert set(models) == {"muse", "cyton", "epoc", "insight"}
    models["cyton"].self_test()
    wearer, detector = NoddingWearer(2, channels=channels), EyelidDetector(models["cyton"])
    wearer.act("closed", 30)
    wearer.act("open", 36)
    detector.connect(StreamInfo(256, channels))
    detector.push(Chunk(wearer.samples(45), 0))
    times = [t for t in np.arange(1, 45, 0.5) if detector.status(t, {}).alerting]
    assert (min(times), max(times)) == (32.5, 36.5)


@pytest.mark.parametrize(
    ("channels", "message"),
    [(("C3", "C4"), "shows no eyelids"), (("Fp1", "Fp2"), "no clear blink")],
)
def test_recordings_without_blinks_are_refused(tmp_path, channels, message):
    noise = np.random.default_rng(0).normal(0, 10, (2, 2560))
    with pytest.raises(InputError, match=message):
        train_eyelids([save(tmp_path / "a.edf", channels, noise)])
