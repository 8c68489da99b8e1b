import pytest
from support.recordings import demo_bag, flight

from cbf_safety_filter import FileError
from cbf_safety_filter.bags.testing import assert_replays


def test_a_bag_is_a_regression_test_that_a_changed_setting_fails(tmp_path):
    bag = demo_bag(tmp_path / "bag")
    assert_replays(bag)
    with pytest.raises(AssertionError, match=r"(?s)DIFFERS.*first at \+\d+ s: recorded"):
        assert_replays(bag, standoff=51)


def test_it_cannot_pass_by_comparing_nothing(tmp_path):
    with pytest.raises(FileError, match="no recorded output"):
        assert_replays(demo_bag(tmp_path / "crash", flight(lockstep=True, filtered=False)))
    with pytest.raises(FileError, match="no tick to check"):
        assert_replays(demo_bag(tmp_path / "bag"), skip=1e6)
    with pytest.raises(AssertionError, match="recorded with a period of 2"):
        assert_replays(tmp_path / "bag", period=4)
