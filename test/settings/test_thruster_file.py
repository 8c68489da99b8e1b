"""Files of thrusters, as people write them, and the parameters that go with them."""

import random
from pathlib import Path

import numpy as np
import pytest
from support.layouts import EXAMPLE, equations, farthest

from cbf_safety_filter import ConfigError, FileError, FilterConfig
from cbf_safety_filter.safety.model.thrust_set import shares, thrust_set_of
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.settings.thruster_file import as_table, from_table

FIELD = Path(__file__).parents[1] / "field"
CSV = "x,y,z,dx,dy,dz,max_force\n0.5,0,0,-1,0,0,4.5\n0,0.25,0,0,1,1,4.5\n"
EROS = {"shape": "eros", "delta_v": -1}
YAML = """thrusters:
  - {position: [0.5, 0, 0], direction: [-1, 0, 0], max_force: 4.5}
  - {position: [0, 0.25, 0], direction: [0, 1, 1], max_force: 4.5}
"""
TABLE = "table:0.5 0.0 0.0 -1.0 0.0 0.0 4.5; 0.0 0.25 0.0 0.0 1.0 1.0 4.5"
NAMED = "name," + CSV.replace("\n0.5", "\nA,0.5").replace("\n0,", "\nB,0,")
TSV = CSV.replace(",", "\t")


def read(tmp_path, text):
    name = "layout.yaml" if "position" in text else "layout.txt"
    (path := tmp_path / name).write_text(text, encoding="utf-8")
    return as_table(str(path))


def with_column(heading, first, second):
    return "".join(f"{a},{b}\n" for a, b in zip(CSV.split(), (heading, first, second), strict=True))


def field(name):
    return from_table(as_table(str(FIELD / name)), 0.0, ())


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        "\ufeffRCS, rev. B\r\n\r\n" + CSV.replace(",", ";").replace(".", ",") + ";;;;;;\n",
        "# " + CSV.replace(",", "  "),
        "Name,Thrust [mN],X (mm),y_mm,Z,dir x,dir y,dir z,Note\n"
        'A,4500,500,0,0,-1,0,0,"aft, left"\nB,4.5 N,0,250,0,0,1,1\n',
        "# x, y, z, dx, dy, dz, max_force\n" + TSV,
        CSV.replace(",", " | "),
        CSV.upper().replace("X,Y", "X (MM),Y_CM").replace("0.5", "500").replace("0.25", "25"),
        CSV + "# two more to come, in 2 weeks\n#0.5,0,0,1,0,0,4.5\n",
        NAMED.replace("A,", "#1 fore,").replace("B,", "#2,") + "# the end\n",
        "," + CSV.replace("\n0,", "\n1,0,").replace("\n0.5", "\n0,0.5"),
        with_column("Notes", '"one line,\nand another"', ""),
        with_column("Part no.", "MR-111", "17"),
        with_column("min_force", "0", ""),
        with_column("spare", "", ""),
        TSV.replace("4.5", "4.500"),
        TSV.replace("4.5", "4.500").replace(".", ","),
        CSV.replace("4.5", "4.500").replace("0.5", "50 cm").replace("0.25", "25 cm"),
        YAML,
        YAML.partition("\n")[2].replace("0.25", "25 cm"),
        "max_force: 4.5\n" + YAML.replace(", max_force: 4.5", ""),
        YAML.replace("- {", "- &a {", 1).replace("1], max_force: 4.5", "1], <<: *a, note: aft"),
        YAML.replace("position: [0, 0.25", "position (mm): [0, 250").replace(": ", ":\t"),
    ],
    ids=lambda _: "",
)
def test_each_form_gives_the_same_thrusters(tmp_path, text):
    assert read(tmp_path, text) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        with_column("min_force", "-3", "0"),
        with_column("Min thrust (mN)", "\u22123000", ""),
        YAML.replace("4.5", "4.5, min_force: -3", 1),
        "min_force: -3 N\n" + YAML.replace("1], ", "1], min_force: 0, "),
    ],
    ids=lambda _: "",
)
def test_a_reversible_thruster_is_one_row_and_keeps_its_sign(tmp_path, text):
    assert (table := read(tmp_path, text)) == TABLE.replace("4.5;", "4.5 -3.0;")
    assert from_table(table, 0.0, ()).min_force == (-3.0, 0.0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CSV.replace("0.25", "O.25"), "line 3: y = 'O.25': give a number, in m"),
        (CSV.replace("0.25", "0,25"), "line 3: '0,0,25.*a point for decimals"),
        (CSV.replace("1,1,4.5", "1,1,-4"), "line 3: max_force = '-4': give a number above 0"),
        (CSV.replace("-1", "0"), r"line 2: direction = \[0.0, 0.0, 0.0\]: give"),
        (CSV.replace("-1", "(1)"), r"line 2: dx = '\(1\)': give a number"),
        (CSV.replace("1,1,4.5", "1,1"), "line 3: has no max_force"),
        (CSV.replace("dz", "w"), "line 2: w = '0': this is not read"),
        (CSV.replace(",z,", ",-z,"), "line 2: -z = '0': this is not read"),
        (CSV.replace("dx", "dx (exhaust)"), r"line 2: dx \(exhaust\) = '-1': .*no unit"),
        (CSV.replace("max_force", "force (lbf)"), r"line 2: max_force \(lbf\) = '4.5': .*in N"),
        (CSV + "Total,,,,,,9\n", "line 4: x = 'Total': this is not a thruster"),
        (NAMED + "Sum,0.5,0.25,0,-1,1,1,9\n", "line 4: name = 'Sum': this is not a thruster"),
        (CSV.partition("\n")[0], "has no thrusters"),
        (CSV.partition("\n")[2], "has no header line"),
        ("1,0,0,1,0,0,2\n" + CSV, "line 1: '1,0,0,1,0,0,2' .* above the header"),
        (CSV.replace("0.5", "#DIV/0!"), "line 2: '#DIV/0!,.*a thruster or a comment"),
        (CSV + "#REF!," * 6 + "4.5", "line 4: '#REF!,.*a thruster or a comment"),
        (NAMED.replace("B,", "#B,"), "line 3: '#B,.*a thruster or a comment"),
        (NAMED.replace("A,", "1,").replace("B,", "#2,"), "line 3: '#2,.*a thruster or a comment"),
        (NAMED.replace("A,", "#0,"), "line 2: name = '#0': failed_thrusters calls this one 1"),
        (NAMED.replace("B,", "A,"), "line 3: name = 'A': it is given twice"),
        (with_column("note", '"', '"'), "line 3: .*inside quotes"),
        (with_column("enabled", "yes", "no"), "line 2: enabled = 'yes': this is not read"),
        (with_column("Reversible", "", "x"), "line 3: Reversible = 'x': .*min_force"),
        (with_column("count", "2", "2"), "line 2: count = '2': this is not read"),
        (with_column("thrust", "2", "2"), "line 2: max_force = '2': it is given twice"),
        (with_column("min_force", "0", "0.5"), "line 3: min_force = '0.5': give 0, or .* below 0"),
        (CSV.replace("4.5", '"4,500"'), "line 2: max_force = '4,500': ',' may mark thousands"),
        (TSV.replace(".", ",").replace("4,5", "4.500"), "line 2: .*'.' may mark thousands"),
        (TSV.replace("0.", "").replace("4.5", "4.500"), "line 2: .*'.' may mark thousands"),
        (TSV.replace("4.5", "1,234.5"), "line 2: max_force = '1,234.5': give a number"),
        (YAML.replace("0.25, 0]", "0.25]"), r"line 3: position = \[0, 0.25\]: give three"),
        (YAML.replace("0.25", ".nan"), "line 3: y = 'nan'"),
        (YAML.replace("max_force", "max_froce"), "line 2: max_froce = '4.5': .*max_force"),
        (YAML.replace(", max_force: 4.5", ""), "line 2: has no max_force"),
        (YAML.replace("- {", "- {name: 0, "), "line 2: name = '0': failed_thrusters calls this"),
        (YAML.replace("- {", "- {failed: true, "), "line 2: failed = 'True': this is not read"),
        (YAML.replace("4.5", "4,5"), "line 2: '5' has no value: use a point for decimals"),
        (YAML + "units: mm\n", "line 4: units = 'mm': this is not read"),
        (YAML + "max_torque: 1\n", "line 4: max_torque: set it among the node's parameters"),
        (YAML + YAML, 'line 4: .*duplicate key "thrusters"'),
        (YAML + "  -\n", "has no list of thrusters"),
        (YAML.replace("]", "", 1), "line 2: is not valid YAML"),
    ],
    ids=lambda _: "",
)
def test_a_wrong_file_gets_its_line_and_a_remedy(tmp_path, text, words):
    with pytest.raises(FileError, match=rf"layout\.(txt|yaml).*{words}"):
        read(tmp_path, text)


@pytest.mark.parametrize("clean", [NAMED, TSV, YAML], ids=["csv", "tsv", "yaml"])
def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path, clean):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        text = list(clean)
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice("\t\n :;-[]{}()&*!|'\"?,#0e.\x07")
        try:
            assert len(from_table(read(tmp_path, "".join(text)), 0.0, ())) <= 2
        except FileError:
            refused += 1
    assert 0 < refused < 300


def test_a_name_that_begins_with_a_hash_loses_no_thruster():
    layout = field("hash_name.csv")
    assert len(layout) == 16 and layout.positions[2:4] == ((0.6, 0.8, -0.5),) * 2
    assert layout.directions[2] == (-0.8, 0.0, 0.6)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("thousands.tsv", r"line 2: y \(mm\) = '1,200': ',' may mark thousands"),
        ("merge24.yaml", "line 12: has over 20000 values"),
    ],
)
def test_a_file_that_cannot_be_read_for_sure_is_refused(name, words):
    with pytest.raises(FileError, match=words):
        field(name)


@pytest.mark.parametrize(
    ("name", "count", "force"),
    [("planar_tiny_dz.csv", 8, 2.0), ("planar_reversible.csv", 4, 2.0), ("valves.yaml", 8, 3.0)],
)
def test_a_craft_for_a_table_is_planar_and_pushes_each_way(name, count, force):
    config = FilterConfig(1, (layout := field(name)).accelerations(1), 1)
    assert config.planar and len(layout) == count
    assert np.ravel(config.axis_limits) == pytest.approx(force * np.array([-1, -1, 0, 1, 1, 0]))
    least = -1.0 if count == 4 else 0.0
    assert layout.allocate([-force, 0, 0]).min() == pytest.approx(least)


def test_a_layout_with_a_rounded_pi_gives_the_thrust_of_a_linear_program():
    layout = field("layout_rounded_pi.csv")
    thrust = thrust_set_of(FilterConfig(1, layout.accelerations(1), 1))
    for way in np.r_[np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(10, 3))]:
        most = farthest(*equations(layout), way)
        assert 0.9997 * most < 1 / shares(thrust, way) < most


def test_parameters_find_the_file_beside_their_own_and_then_need_it_no_more(tmp_path):
    with open(EXAMPLE, encoding="utf-8") as example:
        (layout := tmp_path / "rcs.yaml").write_text(example.read(), encoding="utf-8")
    (tmp_path / "node.yaml").write_text("/**:\n ros__parameters: {mass: 5, thrusters: rcs.yaml}")
    parameters = Parameters.from_mapping(EROS | read_parameter_file(tmp_path / "node.yaml"))
    layout.write_text(YAML)
    assert len(parameters.layout()) == 16
    assert Parameters.from_mapping(parameters.to_mapping()) == parameters
    with pytest.raises(FileError, match=r"rcs\.yaml: the thrusters cannot push along"):
        Parameters(mass=5, thrusters=str(layout), **EROS)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({}, "max_thrust: FILL_IN .*or give thrusters"),
        ({"max_thrust": 5, "thrusters": EXAMPLE}, "max_thrust = 5.0: thrusters takes its place"),
        ({"max_thrust": 5, "failed_thrusters": [1]}, "failed_thrusters = .*give thrusters"),
        ({"thrusters": EXAMPLE, "failed_thrusters": [17]}, r"failed_thrusters = \[17\].* 1 to 16"),
        ({"thrusters": EXAMPLE, "max_torque": 500}, "max_torque = 500.0: about .*give less"),
        ({"thrusters": "table:1 2 3"}, "thrusters = 'table:1 2 3': name a file"),
        ({"thrusters": "table:0 0 0 1 0 0 1 -1 5"}, "name a file"),
        ({"thrusters": "table:0 0 0 1 0 0 1 0.5"}, r"min_force = \(0.5,\): give 0, or"),
    ],
)
def test_parameters_that_do_not_go_together_are_refused_by_name(values, words):
    with pytest.raises(ConfigError, match=words):
        Parameters.from_mapping({"mass": 500, **EROS, **values})
