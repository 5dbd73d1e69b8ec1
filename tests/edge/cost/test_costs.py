import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bundles import FIXTURES
from wakeband_bridge.errors import InputError
from wakeband_edge.cost.measure import fit_prices
from wakeband_edge.cost.table import CostTable, Workload
from wakeband_edge.features import FEATURE_SETS, feature_names
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter

DEFAULTS = SignalSettings()
TABLE = CostTable.reference()
CHANNELS = ("F3", "F4", "O1")
NAMES = feature_names(FEATURE_SETS, CHANNELS, DEFAULTS)
NEEDS, PRICES = TABLE.matrix(NAMES, DEFAULTS)


@given(st.lists(st.integers(0, len(NAMES) - 1), max_size=12))
def test_the_matrix_prices_any_subset_as_predicted(rows):
    predicted = TABLE.predict([NAMES[row] for row in rows], DEFAULTS)
    assert PRICES[NEEDS[rows].any(axis=0)].sum() == pytest.approx(predicted)


def test_a_second_band_costs_far_less_than_a_second_electrode():
    def extra(name):
        return TABLE.predict(["F3.alpha", name], DEFAULTS) - TABLE.predict(["F3.alpha"], DEFAULTS)

    assert 0 < 5 * extra("F3.theta") < extra("F4.theta")


def test_a_residual_pays_for_its_own_band_and_electrodes_only():
    def work(*names):
        return Counter(piece.kind for piece in Workload(DEFAULTS, 256).of_all(names))

    one = work("F3-F4-O1.alpha_residual")
    assert (one["spectrum"], one["bin"], one["residual"]) == (3, 3 * 5, 3)
    assert work("F3-F4-O1.alpha_residual", "F3-F4.alpha_residual")["residual"] == 3


def test_a_spatial_filter_pays_for_every_electrode():
    settings = SignalSettings(spatial=SpatialFilter(CHANNELS, np.eye(3).tolist()))
    assert TABLE.predict(["F3.alpha"], settings) > TABLE.predict(["F3-F4.alpha_bipolar"], DEFAULTS)


def test_fitting_recovers_prices_and_never_goes_negative():
    amounts = np.random.default_rng(0).uniform(1, 2, (20, 3)) * [1, 100, 10]
    np.testing.assert_allclose(fit_prices(amounts, amounts @ [2, 0.01, 0.5]), [2, 0.01, 0.5])
    assert fit_prices(amounts, amounts @ [2, 0.1, -0.1])[2] == 0


def test_a_table_survives_saving(tmp_path):
    TABLE.save(tmp_path / "costs.json")
    assert CostTable.load(tmp_path / "costs.json") == TABLE


@pytest.mark.parametrize(
    ("old", "new"),
    [("{", "["), ("wakeband-", ""), ('"hop"', '"skip"'), ('"hop": ', '"hop": -'), (": 1,", ": 2,")],
)
def test_a_damaged_table_is_refused(tmp_path, old, new):
    path = tmp_path / "costs.json"
    TABLE.save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=r"costs\.json.*--save-costs"):
        CostTable.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_table_of_format_1_opens_however_an_editor_saved_it(tmp_path, encoding):
    text = (FIXTURES / "costs-v1" / "costs.json").read_text()
    (tmp_path / "costs.json").write_text(text, encoding, newline="\r\n")
    table, stored = CostTable.load(tmp_path / "costs.json"), json.loads(text)
    assert (table.device, table.prices) == (stored["device"], stored["prices"])
    features = ["F3.alpha", "O1.mobility", "F3-O1.alpha_plv"]
    assert table.predict(features, DEFAULTS) == pytest.approx(12.174, abs=1e-3)
    residual, bands = ["F3-O1.beta_residual"], ["F3.beta", "O1.beta"]
    assert table.predict(residual, DEFAULTS) > table.predict(bands, DEFAULTS)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (": 1,", ': "1",', "'format_version' in the file must be a whole"),
        ('"prices"', "prices", "not valid JSON .* line 5"),
    ],
)
def test_a_slip_in_an_edited_table_is_pointed_out(tmp_path, old, new, cause):
    text = (FIXTURES / "costs-v1" / "costs.json").read_text()
    (tmp_path / "costs.json").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        CostTable.load(tmp_path / "costs.json")
