import pytest
from support.shape_files import save

from cbf_safety_filter import load_shape
from cbf_safety_filter.body.measured_gravity import load_gravity


@pytest.mark.parametrize(
    "name", ["gm_first.tab", "gm_radius_header.txt", "icgem2.gfc", "sfdu_label.a01"]
)
def test_each_kind_of_header_gives_the_right_gm_and_radius(field, name):
    gravity = load_gravity(field / name, load_shape(field / "rock.obj"))
    assert (gravity.gm, gravity.field.radius) == pytest.approx((586, 1500))
    assert gravity.field.cosine[2] == pytest.approx([-0.036, 0, 0.039])
    assert ("not in the usual order" in str(gravity.notes)) == (name == "gm_first.tab")


def test_setting_the_radius_does_not_turn_it_into_the_gm(field):
    assert load_gravity(field / "gm_first.tab", load_shape(field / "rock.obj"), 0, 1500).gm == 586


@pytest.mark.parametrize("header", ["1500, 1900", "1900, 1500"])
def test_the_order_is_told_for_a_round_body_too(tmp_path, header):
    text = f"{header}, 0, 2, 2, 1, 0, 0\n2, 0, 0, 0\n2, 1, 0, 0\n2, 2, 0, 0\n"
    gravity = load_gravity(save(tmp_path / "a.tab", text), load_shape("sphere:1500"))
    assert (gravity.gm, gravity.field.radius) == (1900, 1500)
