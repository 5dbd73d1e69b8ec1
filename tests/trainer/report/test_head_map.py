import math
from itertools import combinations

import numpy as np
import pytest

from tests.trainer.report.names import CAP
from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.scalp import position
from wakeband_trainer.report.head_map import head_map


def test_positions_agree_with_mnes_spherical_montage():
    mne = pytest.importorskip("mne")
    sites = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    errors = {}
    for name, (x, y, z) in sites.items():
        outward = math.degrees(math.atan2(math.hypot(x, y), z)) / 115  # its nasion's angle
        expected = outward * np.array([x, y]) / (math.hypot(x, y) or 1)
        errors[name] = math.dist(position(electrode_name(name)), expected)
    assert max(errors.values()) < 0.07, errors


def test_a_cap_of_64_has_legible_dots_that_do_not_overlap():
    dots = head_map(CAP, CAP).dots
    assert len(dots) == 64
    assert all(dot.font_size for dot in dots)
    for a, b in combinations(dots, 2):
        assert math.dist((a.x, a.y), (b.x, b.y)) >= a.radius + b.radius


def test_the_left_forehead_is_at_the_top_left():
    (dot,) = head_map(["Fp1"], ["Fp1"]).dots
    assert dot.y < dot.x < 0


def test_names_without_a_position_are_listed():
    head = head_map(["Ch1", "Fpz_Cz", "Cz", "FCC3h", "X9"], ["Fpz_Cz", "Cz"])
    assert [(dot.name, dot.chosen) for dot in head.dots] == [("FCC3h", False), ("Cz", True)]
    assert (head.unplaced_chosen, head.unplaced_others) == (["Fpz_Cz"], ["Ch1", "X9"])
