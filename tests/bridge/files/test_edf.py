import edfio
import numpy as np
import pytest

from tests.support.recordings import eeg, gaps_of, said, samples_of, saved, spans_of
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording

SAMPLES = eeg(2, 1280)


def signal(label, values, unit="uV", rate=128, **ranges):
    return edfio.EdfSignal(values, rate, label=label, physical_dimension=unit, **ranges)


def edf_bytes(*others, annotations=None, **ranges):
    signals = [signal("EEG C3-Ref", SAMPLES[0], **ranges), signal("T4", SAMPLES[1], **ranges)]
    notes = None if annotations is None else [edfio.EdfAnnotation(*note) for note in annotations]
    return edfio.Edf([*signals, *others], annotations=notes).to_bytes()


def opened(folder, content, **options):
    return open_recording(saved(folder, content, "a.edf"), **options)


def test_only_eeg_at_the_main_rate_is_read_and_all_in_microvolts(tmp_path):
    content = edf_bytes(
        signal("Fz", SAMPLES[0] / 1e3, "mV"),
        signal("O2", SAMPLES[0], "%"),
        signal("ECG", SAMPLES[0]),
        signal("Pz", SAMPLES[0, ::2], rate=64),
        signal("T8", SAMPLES[0]),
    )
    recording = opened(tmp_path, content)
    assert recording.info.channels == ("C3", "T8", "Fz")
    np.testing.assert_allclose(samples_of(recording), SAMPLES[[0, 1, 0]], atol=0.01)
    assert "rate differs from the other EEG's: 'Pz'" in said(recording)
    assert "repeats an earlier electrode: 'T8'" in said(recording)


def test_bdf_has_24_bits_and_triggers_in_its_status(tmp_path):
    status = np.full(1280, -(2**23) + 2**20)
    status[256:260] += 5
    whole = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(SAMPLES[0] - 90_000, 128, label="Cz", physical_dimension="uV"),
        edfio.BdfSignal(status.astype(float), 128, label="Status", **whole),
    ]
    recording = opened(tmp_path, edfio.Bdf(signals).to_bytes())
    np.testing.assert_allclose(samples_of(recording), SAMPLES[:1] - 90_000, atol=1e-3, rtol=0)
    assert spans_of(recording) == [("5", 2, 10)]


def test_an_annotation_without_a_length_lasts_until_the_next(tmp_path):
    notes = [(0, None, "calm"), (1, 0.5, "BAD_blink"), (4, 2, "müde"), (8, 100, "late")]
    assert spans_of(opened(tmp_path, edf_bytes(annotations=notes))) == [
        ("calm", 0, 4),
        ("BAD_blink", 1, 1.5),
        ("müde", 4, 6),
        ("late", 8, 10),
    ]


def test_discontinuous_records_keep_their_times(tmp_path):
    content = edf_bytes(annotations=[(0, 1, "a long label, to leave room")]).replace(
        b"EDF+C", b"EDF+D"
    )
    for onset in (8, 9):
        content = content.replace(b"+%d\x14\x14\0\0\0" % onset, b"+2%d.5\x14\x14" % onset)
    recording = opened(tmp_path, content)
    assert (gaps_of(recording), recording.duration) == ([(1024, 28.5)], 30.5)


def test_marked_filling_is_left_out_and_the_rest_keeps_its_time(tmp_path):
    skips = [(start, length, "BAD_ACQ_SKIP") for start, length in ((0, 0.5), (3, 2.25), (9.5, 4))]
    recording = opened(tmp_path, edf_bytes(annotations=[*skips, (6, 1, "calm")]))
    np.testing.assert_allclose(
        samples_of(recording), SAMPLES[:, np.r_[64:384, 672:1216]], atol=0.01
    )
    assert gaps_of(recording) == [(0, 0.5), (320, 5.25)]
    assert spans_of(recording) == [("calm", 6, 7)]


def test_an_old_emotiv_export_with_a_date_for_a_version_and_zeros_for_spaces(tmp_path):
    counts = np.delete(np.arange(1285), range(700, 705)) % 128.0
    content = edf_bytes(signal("COUNTER", counts), signal("CQ_C3", counts), signal("GYROX", counts))
    header = b"20170310" + content[8:1536].replace(b" ", b"\0").replace(b"EEG\0", b"EEG ")
    recording = opened(tmp_path, header + content[1536:])
    assert recording.info.channels == ("C3", "T8")
    assert gaps_of(recording) == [(700, 705 / 128)]


@pytest.mark.parametrize("count", [b"10      ", b"-1      ", b"0       "])
def test_a_file_cut_inside_a_record_keeps_the_whole_ones(tmp_path, count):
    content = edf_bytes()
    recording = opened(tmp_path, content[:236] + count + content[244:-700])
    np.testing.assert_allclose(samples_of(recording), SAMPLES[:, :1024], atol=0.01)
    assert "cut off" in said(recording)


def test_rails_are_a_chosen_range_and_not_one_fitted_to_the_data(tmp_path):
    assert opened(tmp_path, edf_bytes()).info.rails is None
    rails = opened(tmp_path, edf_bytes(physical_range=(-500, 500))).info.rails
    np.testing.assert_allclose(rails, [(-500, 500)] * 2, atol=0.01)


@pytest.mark.parametrize(
    ("offset", "field", "cause"),
    [
        (184, b"512     ", "size does not fit"),
        (244, b"0       ", "no duration"),
        (244, b"0.000001", "50,000 Hz"),
        (244, b"100     ", "1.28 Hz"),
        (252, b"9999", "limit is 4096"),
        (252, b"two ", "'two' as the number of signals"),
        (496, b"1       " * 4, "no valid range"),
        (688, b"99999999", "32 MB"),
    ],
)
def test_an_impossible_header_is_refused(tmp_path, offset, field, cause):
    content = edf_bytes()
    with pytest.raises(InputError, match=f"a.edf.*{cause}"):
        opened(tmp_path, content[:offset] + field + content[offset + len(field) :])


@pytest.mark.parametrize(("length", "cause"), [(100, "inside its header"), (800, "no samples")])
def test_a_file_cut_before_its_first_record_is_refused(tmp_path, length, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, edf_bytes()[:length])


def test_a_given_rate_must_agree_with_the_header(tmp_path):
    assert opened(tmp_path, edf_bytes(), rate=128).info.rate == 128
    with pytest.raises(InputError, match="states a rate of 128 Hz, not the 256 Hz given"):
        opened(tmp_path, edf_bytes(), rate=256)


def test_an_analogue_trigger_is_no_source_of_events(tmp_path):
    notes = [(0, None, "rest"), (5, None, "load")]
    recording = opened(tmp_path, edf_bytes(signal("Trigger", SAMPLES[0]), annotations=notes))
    assert spans_of(recording) == [("rest", 0, 5), ("load", 5, 10)]
    assert "No labels are taken from the signal 'Trigger'" in said(recording)


def test_triggers_do_not_end_annotations(tmp_path):
    trigger = signal("Trigger", 7.0 * (np.arange(1280) == 256))
    recording = opened(tmp_path, edf_bytes(trigger, annotations=[(0, None, "rest")]))
    assert spans_of(recording) == [("rest", 0, 10), ("7", 2, 10)]


def test_annotations_past_the_end_are_named(tmp_path):
    recording = opened(tmp_path, edf_bytes(annotations=[(8, 100, "long"), (30, 1, "late")]))
    assert "'long' at 8.0 s, 'late' at 30.0 s" in said(recording)
