# ruff: noqa: F811
from types import SimpleNamespace

from support.ros import graph  # noqa: F401

# isort: split
from visualization_msgs.msg import MarkerArray

from cbf_safety_filter.body.shape import subdivide
from cbf_safety_filter.ros.markers import MAX_PLATES, Markers
from cbf_safety_filter.settings.parameters import Parameters


def test_a_huge_mesh_is_thinned_and_reaches_a_late_subscriber(graph, eros):
    supervisor = SimpleNamespace(
        filter=SimpleNamespace(shape=subdivide(eros, 2), funnel=None),
        parameters=Parameters(mass=500, max_thrust=25, shape="eros", delta_v=-1),
    )
    markers = Markers(graph.node)
    markers.prepare(supervisor)
    markers.publish(supervisor, None)
    heard = graph.listen(MarkerArray, "~/markers")
    (mesh,) = graph.wait_for(lambda: heard, lambda: markers.publish(supervisor, None))[0].markers
    assert MAX_PLATES / 5 < len(mesh.points) / 3 <= MAX_PLATES
    assert max(point.x for point in mesh.points) > 0.97 * eros.vertices[:, 0].max()
