"""`none` and `-` both leave a channel out, wherever channels are named."""

import json

import pytest

from tests.support.manifests import load
from tests.support.recordings import eeg, saved, table_text
from wakeband._cli import main
from wakeband_bridge.electrodes import parse_channels
from wakeband_bridge.files import from_array, open_recording
from wakeband_bridge.sources.montage import parse_montage


@pytest.mark.parametrize(
    ("unused", "separator"),
    [("none", ","), ("None", " "), ("-", ","), ("-", ";"), ("-", " "), ("-", ", ")],
)
def test_every_spelling_works_everywhere(tmp_path, capsys, unused, separator):
    text = separator.join([unused, "F3", unused])
    path = saved(tmp_path, table_text(dict(zip("abc", eeg(3), strict=True))))
    assert main(["inspect", str(path), "--rate", "256", "--json", "--channels", text]) == 0
    assert json.loads(capsys.readouterr().out)["channels"] == ["F3"]
    rows = f'path,label,rate,channels\n{path.name},rest,256,"{text}"\n'
    assert load(tmp_path, rows, scoring=True).channels == ("F3",)
    assert open_recording(path, rate=256, channels=text).info.channels == ("F3",)
    assert from_array(eeg(3), 256, parse_channels(text)).info.channels == ("F3",)
    assert parse_montage(parse_channels(text)) == (None, "F3", None)
