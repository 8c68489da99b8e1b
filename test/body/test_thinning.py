import igl

from cbf_safety_filter.body.shape import Shape, subdivide
from cbf_safety_filter.body.thinning import thin_mesh


def test_a_thinned_mesh_is_the_same_body_and_true_under_the_closest_approach(eros):
    fine, craft = subdivide(eros, 2), eros.vertices[100] * 1.01
    vertices, plates = thin_mesh(fine, 5000, craft)
    assert 2000 < len(plates) <= 5000
    assert abs(Shape(vertices, plates).volume / eros.volume - 1) < 0.03  # 1% in length
    true, drawn = (
        igl.point_mesh_squared_distance(craft[None], *mesh)[0][0] ** 0.5
        for mesh in ((eros.vertices, eros.plates), (vertices, plates))
    )
    assert abs(drawn - true) < 0.01 * true
