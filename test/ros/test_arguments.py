import pytest

from cbf_safety_filter import ConfigError, FileError
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.settings.parameter_file import write_parameter_file
from cbf_safety_filter.settings.parameters import Parameters

NODE = "/cbf_safety_filter"


def test_a_later_argument_wins_and_rclpy_gets_the_rest(tmp_path):
    path = tmp_path / "a.yaml"
    write_parameter_file(path, {"mass": 2, "period": 2})
    words = f"--ros-args -p mass:=1 -r a:=b --params-file {path} --param period:=3 -p other:gm:=4"
    arguments = Arguments([*words.split(), "-p", "cbf_safety_filter:shape:=sphere:5"])
    assert arguments.others == ["--ros-args", "-r", "a:=b"]
    expected = {"format_version": 2, "mass": 2, "period": 3, "shape": "sphere:5"}
    assert arguments.parameters(NODE, pytest.fail) == expected


def test_a_file_for_another_node_is_an_error_alone_and_a_warning_beside_the_right_one(tmp_path):
    own, other, warnings = str(tmp_path / "own.yaml"), str(tmp_path / "other.yaml"), []
    write_parameter_file(own, {"mass": 2})
    write_parameter_file(other, {"mass": 3}, "planner")
    with pytest.raises(FileError, match="none for the node"):
        Arguments(["--params-file", other]).parameters(NODE, pytest.fail)
    both = Arguments(["--params-file", own, "--params-file", other])
    assert both.parameters(NODE, warnings.append)["mass"] == 2
    assert len(warnings) == 1


def test_a_renamed_node_reads_its_usual_section_or_says_that_it_does_not(tmp_path):
    path, warnings = tmp_path / "a.yaml", []
    arguments = Arguments(["--params-file", str(path)])
    path.write_text("/**/cbf_safety_filter: {ros__parameters: {standoff: 500}}\n")
    assert arguments.parameters("/b/guard", pytest.fail) == {"standoff": 500}
    path.write_text(path.read_text() + "/**: {ros__parameters: {mass: 2}}")
    assert arguments.parameters("/b/guard", warnings.append) == {"mass": 2}
    assert len(warnings) == 1 and "IGNORED standoff" in warnings[0]


@pytest.mark.parametrize("form", ["[{}, {}]", "['{}', '{}']", "('{}', '{}')", '"[{}, {}]"'])
def test_a_list_of_shapes_keeps_the_commas_of_its_entries(form):
    entries = "box:5,4,2", "sphere:0.3@1,0.5,0"
    values = Arguments(["-p", f"room:={form.format(*entries)}"]).parameters(NODE, pytest.fail)
    assert Parameters.from_mapping({"mass": 9, "max_thrust": 2, **values}).room == entries


def test_a_pair_with_a_plain_equals_sign_is_told_how_to_write_it():
    with pytest.raises(ConfigError, match="name:=value"):
        Arguments(["-p", "mass=500"])


def test_a_pair_for_all_nodes_reaches_only_those_that_have_its_key():
    arguments = Arguments(["-p", "/**:standoff:=500", "-p", "/**:duration:=60"])
    assert arguments.parameters(NODE, pytest.fail) == {"standoff": 500}


@pytest.mark.parametrize(
    "items",
    [(25.0, 20.0, 10.0), (25,), (), (-1e-07, 3), ("25 N", "it's", "a\\b, c"), (True, False)],
)
def test_a_list_that_launch_writes_as_a_tuple_is_a_list(items):
    assert Arguments(["-p", f"key:={items}"]).parameters(NODE, pytest.fail) == {"key": list(items)}


@pytest.mark.parametrize("text", ["(433) Eros.obj", "(433)", "(a, b)", "(1, 2"])
def test_other_text_in_brackets_stays_text(text):
    assert Arguments(["-p", f"shape:={text}"]).parameters(NODE, pytest.fail) == {"shape": text}
