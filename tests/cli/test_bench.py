import json

import pytest

from tests.support.bundles import small_bundle
from tests.support.costs import one_round_of_timing
from wakeband._cli import main
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.cost.table import CostTable


@pytest.fixture
def path(tmp_path):
    small_bundle().save(tmp_path / "model.wakeband")
    return tmp_path / "model.wakeband"


def test_the_saved_table_gives_the_printed_prediction(path, capsys):
    costs = path.with_name("costs.json")
    with one_round_of_timing():
        assert main(["bench", str(path), "--json", "--save-costs", str(costs)]) == 0
    result = json.loads(capsys.readouterr().out)
    bundle = Bundle.load(path)
    predicted = CostTable.load(costs).predict(bundle.features, bundle.signal)
    assert result["predicted_features_us"] == pytest.approx(predicted, abs=0.01)
    assert result["n_features"] == len(bundle.features) < result["n_all_features"]


def test_the_costs_never_replace_the_bundle(path, capsys):
    before = path.read_bytes()
    assert main(["bench", str(path), "--save-costs", str(path)]) == 2
    assert path.read_bytes() == before
    assert "is the bundle" in capsys.readouterr().err
