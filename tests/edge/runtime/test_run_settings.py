import re
from pathlib import Path

import pytest

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import open_source
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.runtime.settings import load_settings

PROJECT = Path(__file__).parents[3]
START = 'bundle = "m.wakeband"\nsource = "file:a.edf"\n'


def load(folder, text, flags=None, encoding="utf-8"):
    (folder / "run.toml").write_text(text, encoding)
    return load_settings(folder / "run.toml", flags)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file(tmp_path, encoding):
    text = START + '[log]\npath = "é.log"\n[command]\nrun = ["./hook", "a/b"]\n[sound]\n'
    settings = load(tmp_path, text, encoding=encoding)
    assert (*settings.bundles, settings.log.path) == (tmp_path / "m.wakeband", tmp_path / "é.log")
    assert settings.source == f"file:{tmp_path / 'a.edf'}"
    assert settings.command.run == (str(tmp_path / "hook"), "a/b")
    assert settings.sound
    assert not settings.web


def test_a_flag_overrides_its_key_and_keeps_the_rest(tmp_path):
    text = START + '[gpio]\nled = 4\nbuzzer = 5\n[web]\naddress = "9000"\n'
    flags = {"gpio.led": 6, "web.address": {}, "source.name": "sim", "alert.smoothing": 0.0}
    settings = load(tmp_path, text, flags)
    assert (settings.gpio.led, settings.gpio.buzzer, settings.web.address) == (6, 5, "9000")
    assert (settings.source, settings.alert) == ("sim", {"smoothing": 0})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[gpio]\nbuzer = 4", "'gpio.buzer' is no setting. Did you mean 'buzzer'"),
        ("[mqtt]\npassword = 's3cret'", "'mqtt.password' is no setting"),
        ("[gpio]\nled = true", "gpio.led must be a whole number"),
        ("[gpio]\nled = 4\nbutton = 4", "one pin twice"),
        ("[alert]\nsmoothing = '8'", "alert.smoothing must be a number. Write it without quotes"),
        ("# a\u00a0note\njson =\u00a0true", "Line 4 holds a no-break space"),
        ("[command]\nrun = 'say hello'", "command.run must be a list"),
        ("[log]\nmax_megabytes = 5", "log.path is missing"),
        ("[log]\npath = 'm.wakeband'", "two purposes"),
        ("sound = true", "sound must be a table"),
        ("mute_seconds = nan", "mute_seconds is nan"),
        ('profile = "a\\u0000"', "profile must be a path"),
        ("json = yes", "line 3"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, text, complaint):
    with pytest.raises(InputError, match=rf"run\.toml: .*{re.escape(complaint)}") as refusal:
        load(tmp_path, START + text)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("name", ["driving", "cockpit"])
def test_the_example_set_ups_load(name):
    settings = load_settings(PROJECT / f"edge/deploy/examples/{name}.toml")
    assert open_source(settings.source, settings.source_options).live
    assert AlertSettings("load", **settings.alert).remind_after == {"driving": 60}.get(name, 600)


def test_the_manuals_example_loads(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (PROJECT / "docs/alerts.md").read_text(), re.S)
    settings = load(tmp_path, text)
    assert (settings.alert, bool(settings.sound)) == ({"escalate_after": 10}, True)


@pytest.mark.parametrize("key", ["bundle", "bundles"])
def test_the_file_lists_several_bundles_and_the_command_line_replaces_them_all(tmp_path, key):
    path = tmp_path / "wakeband.toml"
    path.write_text(f'{key} = ["builtin:eyes-muse", "m.wakeband"]\nsource = "sim"')
    assert load_settings(path).bundles == (Path("builtin:eyes-muse"), tmp_path / "m.wakeband")
    assert load_settings(path, {"bundles": (Path("a"),)}).bundles == (Path("a"),)


def test_a_bundle_that_is_named_twice_is_called_as_it_was_given():
    with pytest.raises(InputError, match=r"^The bundle builtin:eyes-muse is named twice"):
        load_settings(None, {"bundles": (Path("builtin:eyes-muse"),) * 2, "source.name": "sim"})
