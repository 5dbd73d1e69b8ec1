import pytest

from wakeband_bridge.errors import InputError
from wakeband_edge.features import FEATURE_SETS, PAPER_BANDS, feature_names, parse_feature
from wakeband_edge.signal.settings import SignalSettings

DEFAULTS = SignalSettings()


@pytest.mark.parametrize(
    ("paper", "each", "pairs"),
    [("sheikhian", 10, 0), ("hag", 14, 6), ("firpi", 15, 0), ("galoris", 5, 0), ("niu", 20, 0)],
)
def test_a_paper_has_its_number_of_features(paper, each, pairs):
    settings = SignalSettings(bands=PAPER_BANDS.get(paper, DEFAULTS.bands))
    assert len(feature_names([paper], ["F3", "F4", "O1", "O2"], settings)) == 4 * each + pairs


def test_every_name_parses_to_its_electrodes():
    channels = ["AF3", "AF4", "F3", "F4", "Fpz-Cz"]
    names = feature_names(FEATURE_SETS, channels, DEFAULTS)
    assert {"AF3+AF4+F3+F4.arousal", "F3-F4.lateral_index", "Fpz-Cz.d4_skewness"} <= set(names)
    assert {c for name in names for c in parse_feature(name, DEFAULTS).channels} == set(channels)


@pytest.mark.parametrize(("electrodes", "places"), [(1, 0), (2, 2), (3, 9), (4, 16), (5, 0)])
def test_residuals_are_offered_for_two_to_four_electrodes(electrodes, places):
    channels = ["F3", "F4", "O1", "O2", "Cz"][:electrodes]
    names = feature_names(["residual"], [*channels, "Fpz-Cz"], DEFAULTS)
    assert len({parse_feature(name, DEFAULTS).recipe for name in names}) == 5 * places


def test_a_stored_band_keeps_a_name_that_a_residual_would_take():
    settings = SignalSettings(bands={"alpha": (8, 13), "alpha_residual": (13, 15)})
    assert parse_feature("F3.alpha_residual", settings).max_frequency == 15


def test_bands_are_clipped_to_the_passband_or_dropped():
    settings = SignalSettings(passband=(1, 25))
    assert feature_names(["bands"], ["F3"], settings)[-1] == "F3.beta"
    feature = parse_feature("F3.theta/beta", settings)
    assert (feature.bands, feature.max_frequency) == (("theta", "beta"), 25)
    with pytest.raises(InputError, match="outside the passband"):
        parse_feature("F3.gamma", settings)


@pytest.mark.parametrize(
    "name",
    [
        "",
        "alpha",
        "F3.alhpa",
        "F3.plv",
        "F3-F3.plv",
        "F3-F4-O1.plv",
        "F3+.arousal",
        "F3.alpha_residual",
        "F3-F4-O1-O2-Cz.alpha_residual",
    ],
)
def test_a_malformed_name_is_refused(name):
    with pytest.raises(InputError, match="feature"):
        parse_feature(name, DEFAULTS)


def test_a_band_cannot_hide_another_feature():
    with pytest.raises(InputError, match="Rename the band"):
        feature_names(["bands"], ["F3"], SignalSettings(bands={"mobility": (8, 12)}))
