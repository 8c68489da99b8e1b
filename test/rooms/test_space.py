"""A room is the largest connected space that its mesh encloses."""

import pickle
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import shape_files as files
from support.boxes import largest_count, mesh_of, slabs_round

from cbf_safety_filter import ConfigError, FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body.plausibility import shape_warnings
from cbf_safety_filter.rooms import space
from cbf_safety_filter.rooms.enclosing import enclose, room_within
from cbf_safety_filter.sim.judge import Judge

CRAFT, REST = FilterConfig(0.25, 0.17, 0.1), np.zeros(3)
LOW, HIGH = (-2, -2, -1), (2, 2, 1)


def room(source):
    return room_within(load_shape(source))


def warnings(source):
    return shape_warnings(enclose(None, load_shape(source)), 0, 0, 0.25)


def boxes_offered(source):
    with pytest.raises(ConfigError, match="it is open") as refusal:
        room(source)
    return re.findall(r"box:[-\d.,@]+\d", refusal.value.remedy)


@pytest.mark.parametrize("name", ["room_thick_walls.obj", "room_wall_slabs.obj"])
def test_walls_with_thickness_give_their_cavity(field, name):
    safety = pickle.loads(pickle.dumps(SafetyFilter(None, CRAFT, load_shape(field / name))))
    assert np.ptp(safety.shape.vertices, axis=0) == pytest.approx([4, 4, 2])
    assert safety.shape.room.volume == pytest.approx(32) and not warnings(field / name)
    idle = safety.step(REST, REST, REST)
    assert idle.certified and not idle.command.any()
    assert safety.step((2.05, 0, 0), REST, REST).mode == "inside"


def test_a_craft_flies_from_one_zone_into_another_that_overlaps_it(field):
    safety = SafetyFilter(None, CRAFT, load_shape(field / "room_two_zones.obj"))
    assert safety.shape.room.volume == pytest.approx(14 + 2.5 * 1.6**2)
    position, velocity = np.array([-2.0, 0, 0]), np.zeros(3)
    for _ in range(200):
        result = safety.step(position, velocity, (0.1, 0, 0))
        assert result.certified
        position, velocity = (
            position + 0.1 * velocity + 0.005 * result.command,
            velocity + 0.1 * result.command,
        )
    assert 2 < position[0] <= 2.75


def test_an_open_room_is_refused_with_the_place_and_a_box_that_closes_it(field):
    path = field / "room_open_end.obj"
    with pytest.raises(ConfigError, match=r"open, over about .* m at \(2, 0, 0\): list a box"):
        room(path)
    assert 30 < room([path, *boxes_offered(path)]).volume < 32
    assert room([path, "box:0.2,4,2@2.1,0,0"]).volume == pytest.approx(32, rel=1e-4)


def module(hatches, thickness):
    """A cylinder along x of radius 1 and length 6, with a hatch of radius 0.4 at so many ends."""
    from manifold3d import Manifold

    def rod(radius, length, x=0.0):
        return (
            Manifold.cylinder(length, radius, radius, 24, True)
            .rotate((0, 90, 0))
            .translate((x, 0, 0))
        )

    walls = rod(1 + thickness, 6 + 2 * thickness) - rod(1, 6)
    for x in (3, -3)[:hatches]:
        walls -= rod(0.4, 1, x)
    mesh = walls.to_mesh()
    return files.obj(mesh.vert_properties, np.array(mesh.tri_verts, int)), rod(1, 6).volume()


@pytest.mark.parametrize(("hatches", "thickness"), [(1, 0.02), (2, 0.3)])
def test_boxes_close_the_hatches_of_a_module_with_thick_walls(tmp_path, hatches, thickness):
    text, volume = module(hatches, thickness)
    path = files.save(tmp_path / "module.obj", f"# units: m\n{text}")
    assert len(plugs := boxes_offered(path)) == hatches
    assert room([path, *plugs]).volume == pytest.approx(volume, rel=0.02)


def test_the_inside_of_a_crate_is_not_taken_for_a_room_that_lacks_its_ceiling(tmp_path):
    walls = slabs_round(LOW, HIGH, 0.1, 0.1)[:-1]
    path = files.save(tmp_path / "a.obj", "# units: m\n" + files.obj(*mesh_of(walls)))
    entries = [path, "box:1,1,1@0,0,-0.5"]
    (lid,) = boxes_offered(entries)
    assert lid.endswith("@0,0,1.1") and 28 < room([*entries, lid]).volume < 31


def test_walls_that_are_loose_sheets_enclose_a_room_if_they_cross():
    vertices, plates = mesh_of(slabs_round(LOW, HIGH, 0, 0.3))
    a, b, c = vertices[plates.T]
    found = room((vertices, plates[np.cross(b - a, c - a).sum(axis=1) > 0]))
    assert found.closed and found.volume == pytest.approx(32, rel=1e-4)


@pytest.mark.parametrize("gap", [0.004, 0.02])
def test_cracks_are_closed_by_moving_the_walls_in_and_never_out(gap):
    found = room(mesh_of(slabs_round(LOW, HIGH, 0.1, -gap)))
    assert (np.abs(found.vertices) <= HIGH).all() and "closed its cracks" in found.notes[-1]
    assert (np.ptp(found.vertices, axis=0) > np.array([4, 4, 2]) - 5 * gap).all()


@pytest.mark.parametrize(
    ("obstacle", "inside", "taken"),
    [
        ("box:1,1,1@1,0,0", (1, 0, 0), 1),
        ("box:1,1,0.5@1,0,-0.75", (1, 0, -0.8), 0.5),
        ("box:3,3,1@0,0,-0.7", (0, 0, -0.5), 7.2),
        ("box:0.3,0.3,2.4@1,1,0", (1, 1, 0), 0.18),
        ("box:0.3,0.3,5@1,1,0", (1, 1, 0), 0.18),
        ("box:1.5,1.5,1.5@0,0,-1", (0, 0, -0.5), 1.6875),
        ("box:3,0.1,0.1@3,0,0", (1.8, 0, 0), 0.005),
        ("box:4,4,0.1@0,0,-1.05", (0, 0, -1.05), 0),
    ],
    ids=["afloat", "crate", "sunken", "pillar", "long pillar", "half sunk", "pipe", "floor slab"],
)
def test_an_obstacle_stays_one_though_it_touches_or_crosses_a_wall(obstacle, inside, taken):
    found = room([obstacle, "box:4,4,2"])
    assert found.volume == pytest.approx(32 - taken) and not Judge(found).inside(inside)


@pytest.mark.parametrize(
    ("entries", "volume"),
    [
        (["box:6,2,2", "box:2,3,2@2,0.5,0"], 28),
        (["box:4,4,2", "box:4,4,2@4,0,0"], 64),
        (["box:4,4,2", "box:4,4,2@4.2,0,0", "box:0.6,1,1.8@2.1,0,-0.1"], 64.36),
        (["box:20,20,10", "box:3,1,2@11.4,0,-4"], 4005.8),
        (
            [
                "box:10,1.5,3@0,4,0",
                "box:10,1.5,3@0,-4,0",
                "box:1,6.5,3@4.5,0,0",
                "box:1,6.5,3@-4.5,0,0",
            ],
            129,
        ),
    ],
    ids=["L", "face to face", "doorway", "passage", "ring"],
)
def test_zones_join_with_no_warning(entries, volume):
    assert room(entries).volume == pytest.approx(volume) and not warnings(entries)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ("box:2,2,2@5,0,0", "left out the space of 2 x 2 x 2 m at (5, 0, 0)"),
        ("box:0.3,0.3,5", "is an obstacle"),
    ],
)
def test_a_space_that_is_left_out_or_an_ambiguous_piece_is_warned_of(other, words):
    (warning,) = warnings(["box:4,4,2", other])
    assert words in warning


def test_turned_zones_in_single_precision_have_no_wall_between_them(tmp_path):
    vertices, plates = mesh_of([((0, 0, 0), (3, 3, 2)), ((3, 0.5, 0), (6, 2.2, 1.7))])
    for turn in Rotation.random(6, random_state=0):
        path = files.save(tmp_path / "a.stl", files.stl(turn.apply(vertices), plates, True))
        found = room_within(load_shape(path, "m"))
        assert found.volume == pytest.approx(18 + 3 * 1.7**2, rel=1e-3)
        assert Judge(found).distance(turn.apply((3, 1.35, 0.85)))[0] > 0.84


def test_a_sheet_in_a_room_is_an_obstacle(tmp_path):
    screen = files.obj([(1, -1, -1), (1, 1, -1), (1, 0, 0.5)], [(0, 1, 2)])
    found = room(["box:4,4,2", files.save(tmp_path / "a.obj", f"# units: m\n{screen}")])
    assert Judge(found).distance((0.9, 0, 0))[0] == pytest.approx(0.1, abs=1e-4)


def test_a_round_room_lies_inside_its_true_surface_and_a_round_obstacle_outside():
    axes = np.array([3.0, 2.0, 1.5])
    for entries in ("ellipsoid:3,2,1.5@1,0,0", ["sphere:0.5@1,0,0", "ellipsoid:3,2,1.5@1,0,0"]):
        found = room_within(pickle.loads(pickle.dumps(load_shape(entries))))
        assert 0.999 < np.linalg.norm((found.vertices - [1, 0, 0]) / axes, axis=1).max() < 1 + 1e-12
    assert Judge(found).distance((1, 0, 0))[0] > 0.5 - 1e-12


def test_what_encloses_nothing_or_is_past_a_limit_is_refused(monkeypatch):
    with pytest.raises(ConfigError, match="encloses no space"):
        room((files.CUBE, files.CUBE_PLATES[:2]))
    monkeypatch.setattr(space, "MAX_THICKENED", 9)
    with pytest.raises(ConfigError, match="10 plates in open sheets; the limit is 9"):
        room((files.CUBE, files.CUBE_PLATES[2:]))


def random_box(rng, low, high, sides):
    size = np.minimum(rng.integers(*sides, 3), high - low)
    corner = rng.integers(low, high - size + 1)
    return np.array([corner, corner + size])


def count_alone(box, others):
    cells = np.stack(np.meshgrid(*map(np.arange, *box)), axis=-1).reshape(-1, 3)
    covered = [((low <= cells) & (cells < high)).all(axis=1) for low, high in others]
    return int((~np.any(covered, axis=0)).sum())


@pytest.mark.parametrize("seed", range(30))
def test_a_room_of_random_boxes_agrees_with_a_count_of_voxels(tmp_path, seed):
    """Its air as zones, thick walls or slabs, with crates in it, in any order and winding."""
    rng = np.random.default_rng(seed)
    air = [random_box(rng, np.full(3, 6), np.full(3, 26), (10, 15))]
    crates = [random_box(rng, *air[0], (1, 5)) for _ in range(rng.integers(5))]
    if seed % 3 == 0:
        walls = [air[0], air[0] + [[-0.5], [0.5]]]
    elif seed % 3 == 1:
        walls = slabs_round(*air[0], rng.choice([0.2, 1, 3]), rng.choice([0, 0.2]))
    else:
        while len(air) < 4:  # each lies mostly outside the others, or it could be an obstacle
            zones = [*air, random_box(rng, np.full(3, 4), np.full(3, 30), (6, 11))]
            rests = [zones[:at] + zones[at + 1 :] for at in range(len(zones))]
            shares = [
                count_alone(z, r) / np.ptp(z, axis=0).prod()
                for z, r in zip(zones, rests, strict=True)
            ]
            air = zones if min(shares) > 0.7 else air
        walls = air
    boxes = rng.permutation([*walls, *crates])
    vertices, plates = mesh_of(boxes)
    flipped = rng.random(len(boxes)).repeat(12)[:, None] < 0.3
    content = files.stl(vertices / 4, np.where(flipped, plates[:, ::-1], plates), binary=True)
    found = room_within(load_shape(files.save(tmp_path / "a.stl", content), "m"))
    assert found.closed
    assert found.volume * 4**3 == pytest.approx(largest_count(air, crates, 32), abs=0.4)
