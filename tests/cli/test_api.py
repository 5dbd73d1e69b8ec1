"""The Python functions name and explain every option that their commands have."""

import dataclasses
import inspect
import re

import numpy as np
import pytest

import wakeband
from tests.support.bundles import small_bundle
from wakeband._cli import build_parser
from wakeband_bridge.sources import SourceOptions
from wakeband_trainer.training.recipe import OPTIONS


def test_train_has_a_keyword_for_every_flag():
    arguments = build_parser("train").parse_args(["train", "m.csv", "--out", "b"])
    flags = [name for name in OPTIONS if hasattr(arguments, name)]
    assert len(flags) > 20
    assert {*flags} - inspect.signature(wakeband.train).parameters.keys() == set()


def test_run_has_a_keyword_for_every_option_of_a_source():
    options = {field.name for field in dataclasses.fields(SourceOptions)}
    assert options - inspect.signature(wakeband.run).parameters.keys() == set()


@pytest.mark.parametrize("name", ["train", "evaluate", "run"])
def test_every_parameter_is_explained_in_order(name):
    function = getattr(wakeband, name)
    section = inspect.getdoc(function).split("Parameters")[1].split("Returns")[0]
    names = ", ".join(re.findall(r"^\**(\w[\w, ]*)$", section, re.M)).split(", ")
    assert names == [*inspect.signature(function).parameters]


def test_a_sources_option_is_used_or_refused():
    def first(**options):
        return next(wakeband.run(small_bundle(), "sim:3", **options)).probabilities

    assert first(wearer=1) != first(wearer=0) == first()
    with pytest.raises(wakeband.InputError, match="takes no wearer"):
        wakeband.run(small_bundle(), np.ones((1, 9)), rate=256, channels=["AF7"], wearer=1)
