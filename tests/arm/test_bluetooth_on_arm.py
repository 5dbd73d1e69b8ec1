import pytest

from tests.support.bluetooth import rehearse


@pytest.mark.parametrize("headset", ["muse", "ganglion"])
def test_a_headset_goes_from_check_to_an_alert_on_the_offline_pack(arm_python, tmp_path, headset):
    rehearse(tmp_path, headset, python=(arm_python, "-I"))
