"""Files of thrusters, as people write them, and the parameters that go with them."""

import pytest
from support.layouts import EXAMPLE

from cbf_safety_filter import ConfigError, FileError
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.settings.thruster_file import as_table

CSV = "x,y,z,dx,dy,dz,max_force\n0.5,0,0,-1,0,0,4.5\n0,0.25,0,0,1,1,4.5\n"
EROS = {"shape": "eros", "delta_v": -1}
YAML = """thrusters:
  - {position: [0.5, 0, 0], direction: [-1, 0, 0], max_force: 4.5}
  - {position: [0, 0.25, 0], direction: [0, 1, 1], max_force: 4.5}
"""
TABLE = "table:0.5 0.0 0.0 -1.0 0.0 0.0 4.5; 0.0 0.25 0.0 0.0 1.0 1.0 4.5"


def read(tmp_path, text):
    (path := tmp_path / "layout.txt").write_text(text, encoding="utf-8")
    return as_table(str(path))


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        "\ufeffRCS, rev. B\r\n\r\n" + CSV.replace(",", ";").replace(".", ",") + ";;;;;;\n",
        "# " + CSV.replace(",", "  "),
        "Name,Thrust [mN],X (mm),y_mm,Z,dir x,dir y,dir z,Note\n"
        'A,4500,500,0,0,-1,0,0,"aft, left"\nB,4.5 N,0,250,0,0,1,1\n',
        YAML,
        YAML.partition("\n")[2].replace("0.25", "25 cm"),
        "max_force: 4.5\n" + YAML.replace(", max_force: 4.5", ""),
    ],
)
def test_each_form_gives_the_same_thrusters(tmp_path, text):
    assert read(tmp_path, text) == TABLE


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CSV.replace("0.25", "O.25"), "line 3: y = 'O.25': give a number, in m"),
        (CSV.replace("0.25", "0,25"), "line 3: '0,0,25.*a point for decimals"),
        (CSV.replace("1,1,4.5", "1,1,-4"), "line 3: max_force = '-4': give a number above 0"),
        (CSV.replace("-1", "0"), r"line 2: direction = \[0.0, 0.0, 0.0\]: give"),
        (CSV.replace("dz", "w"), "line 1: has no column dz: give a header"),
        (CSV.replace("max_force", "force (lbf)"), "line 1: max_force is in 'lbf': give it in N"),
        (CSV + "Total,,,,,,9\n", "line 4: 'Total,,,,,,9' is not a thruster"),
        (CSV.partition("\n")[0], "has 0 thrusters"),
        (YAML.replace("0.25, 0]", "0.25]"), r"line 3: position = '\[0, 0.25\]': give three"),
        (YAML.replace("0.25", ".nan"), "line 3: y = '.nan'"),
        (YAML.replace("max_force", "max_froce"), "line 2: 'max_froce' is not known: the keys"),
        (YAML.replace(", max_force: 4.5", ""), "line 2: has no max_force"),
        (YAML.replace("- {", "- {name: 0, "), "line 2: name = 0: failed_thrusters calls this"),
        (YAML + "max_torque: 1\n", "line 4: 'max_torque' .* among the node's parameters"),
        (YAML.replace("]", "", 1), "line 2: is not valid YAML"),
    ],
)
def test_a_wrong_file_gets_its_line_and_a_remedy(tmp_path, text, words):
    with pytest.raises(FileError, match=f"layout.txt.*{words}"):
        read(tmp_path, text)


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
    ],
)
def test_parameters_that_do_not_go_together_are_refused_by_name(values, words):
    with pytest.raises(ConfigError, match=words):
        Parameters.from_mapping({"mass": 500, **EROS, **values})
