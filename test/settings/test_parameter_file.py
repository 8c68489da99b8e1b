import random

import pytest
import yaml

from cbf_safety_filter import ConfigError, FileError, SafetyFilterError
from cbf_safety_filter.settings.parameter_file import (
    parse_value,
    read_node_settings,
    read_parameter_file,
    write_parameter_file,
)
from cbf_safety_filter.settings.parameters import Parameters

HEAD = "cbf_safety_filter:\n  ros__parameters:\n"
CLEAN = HEAD + "    mass: 500  # kg, é\n    max_thrust: [25, 12.5, 25]\n    gravity_error: 5e-06\n"
VALUES = {"mass": 500, "max_thrust": [25, 12.5, 25], "gravity_error": 5e-06}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "filter.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_parameter_file(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\t\n"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace("  ", "\xa0\xa0"),
        CLEAN.replace("500", "0500"),
        "---\n" + CLEAN + "...\n",
    ],
    ids=range(10),
)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == VALUES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "    mass: 400\n", 'line 6: .*duplicate key "mass".*keep one'),
        (CLEAN + "    <<: {period: 1}\n    mass: 4\n", 'line 7: .*duplicate key "mass"'),
        (CLEAN + "    others: [[a]]\n", "line 6: others must be a number, a word or a flat list"),
        (CLEAN + "    spin_epoch: 2024-13-01\n", "is not valid YAML .*month"),
        (HEAD, "line 2: indent 'name: value' lines"),
        (HEAD + "\tmass: 500\n", "line 3: .*spaces, not tabs"),
        (CLEAN.replace("ros__", "ros_"), "two underscores"),
        (CLEAN.replace("cbf_safety_filter", "filter"), "for /filter, but none for the node cbf_"),
        ("mass: 500\n", "'mass' is not under ros__parameters"),
        (CLEAN + "  standoff: 500\n", "line 6: 'standoff' is not under ros__parameters"),
        ("ros__parameters:\n  mass: 500\n", "no node's name"),
        (HEAD + "    mass:500\n", "a space after each colon"),
        (CLEAN + "      standoff: 500\n", "line 6: .*indentation"),
        (HEAD + '    shape: "C:\\Users\\me\\bennu.obj"\n', "backslash"),
        (CLEAN + "---\n" + CLEAN, "line 6: .*one YAML document"),
        ("# nothing\n", "has no parameters"),
        (HEAD + "    a: &a\n      b: *a\n", "line 4: has over 20000 values"),
    ],
    ids=range(17),
)
def test_a_mistake_is_named_with_its_line(read, content, cause):
    with pytest.raises(FileError, match=cause):
        read(content)


@pytest.mark.parametrize("twice", ["{a: *, b: *}", "[*, *]", "{<<: [*, *]}", "{<<: *, <<: *}"])
def test_aliases_cannot_make_a_short_file_take_for_ever(read, twice):
    levels = [f"    k{i}: &k{i} {twice.replace('*', f'*k{i - 1}')}\n" for i in range(1, 60)]
    with pytest.raises(FileError, match="over 20000 values"):
        read(HEAD + "    k0: &k0 {a: 1}\n" + "".join(levels))


def test_brackets_without_end_are_refused(read):
    with pytest.raises(FileError, match="50 levels"):
        read(HEAD + "    a: " + "[" * 60)


def test_values_are_plain_and_mean_what_they_do_to_ros(read):
    lines = "a: &a true", "b: *a", "c: off", "d: 'off'", "e:", "f: '5'", "g: 1_000", "h: {i: .5}"
    values = read(HEAD + "".join(f"    {line}\n" for line in lines))
    expected = {"a": True, "b": True, "c": False, "d": "off", "e": "", "f": "5", "g": 1000}
    assert repr(values) == repr(expected | {"h.i": 0.5})


def test_a_section_may_take_the_values_of_another_and_replace_some(read):
    first = "a: {ros__parameters: &a {mass: 1, period: 2}}\n"
    assert read(first + HEAD + "    <<: *a\n    mass: 3\n") == {"mass": 3, "period": 2}


@pytest.mark.parametrize("text", ["1e3", "089", "0o7", "on", "null", "", "a: b", "é #1", "[a]"])
def test_text_that_looks_like_another_value_is_written_as_text(tmp_path, text):
    values = {"name": text, "small": 5e-06, "one": (1.0, 2.0), "other": (1.0, 2.0)}
    write_parameter_file(path := tmp_path / "out.yaml", values, "node")
    expected = values | {"one": [1.0, 2.0], "other": [1.0, 2.0]}
    assert read_parameter_file(path, "node") == expected
    assert yaml.safe_load(path.read_bytes())["/**/node"]["ros__parameters"] == expected
    assert b"&" not in path.read_bytes()


def test_the_own_section_wins_over_wildcards_and_other_nodes_are_left_out(read):
    content = """
        probe: {cbf_safety_filter: {ros__parameters: {mass: 1}}}
        /**: {ros__parameters: {mass: 2, standoff: 2, period: 2}}
        /*/cbf_safety_filter: {ros__parameters: {mass: 3, standoff: 3}}
        planner: {ros__parameters: {mass: 4}}
    """
    expected = {"mass": 1, "standoff": 3, "period": 2}
    assert read(content) == read(content, node="/probe/cbf_safety_filter") == expected
    assert read(content, node="/cbf_safety_filter") == {"mass": 2, "standoff": 2, "period": 2}


def test_a_relative_path_is_beside_the_file_or_else_in_the_working_folder(
    read, tmp_path, monkeypatch
):
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    content = HEAD + "    shape: rock.obj\n"
    (work / "rock.obj").touch()
    assert read(content)["shape"] == str(work / "rock.obj")
    (tmp_path / "rock.obj").touch()
    assert read(content)["shape"] == str(tmp_path / "rock.obj")
    assert read(HEAD + "    shape: sphere:500\n")["shape"] == "sphere:500"


def test_what_is_written_reads_back_in_any_namespace(tmp_path):
    parameters = Parameters(
        mass=500, max_thrust=(1, 2, 3), room="box:1,1,1", gravity_error=5e-6, body_frame="1e3"
    )
    write_parameter_file(tmp_path / "out.yaml", parameters.to_mapping())
    values = read_parameter_file(tmp_path / "out.yaml", "/a/b/cbf_safety_filter")
    assert Parameters.from_mapping(values) == parameters


@pytest.mark.parametrize(
    ("text", "value"),
    [("5e-06", 5e-6), ("[1, 2.5]", [1, 2.5]), ("True", True), ("a: [", "a: ["), ("", "")],
)
def test_a_value_on_the_command_line_reads_as_in_a_file(text, value):
    assert parse_value(text) == value


def test_a_mangled_file_is_read_or_refused_but_never_crashes(read):
    rng, refused = random.Random(0), 0
    for _ in range(400):
        text = list(CLEAN)
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice("\t\n :-[]{}&*!|>'\"%@?,#0e.\x07")
        try:
            Parameters.from_mapping({"room": "box:1,1,1", **read("".join(text))})
        except SafetyFilterError:
            refused += 1
    assert 0 < refused < 400


def settings(tmp_path, extra, **options):
    (tmp_path / "stack.yaml").write_text(CLEAN + extra, encoding="utf-8")
    return read_node_settings(tmp_path / "stack.yaml", **options)


def test_a_shared_section_may_hold_the_keys_of_other_nodes(tmp_path):
    shared = "{odom_frame: odom, base_frame: b, rate: 5, standoff: 7, use_sim_time: true}"
    found = settings(tmp_path, f"/**: {{ros__parameters: {shared}}}")
    assert found.values == VALUES | {"standoff": 7, "use_sim_time": True}
    assert (found.others, found.warnings) == (["odom_frame", "base_frame", "rate"], [])


@pytest.mark.parametrize("key", ["standof", "Standoff", "standoff_m", "peroid", "spin_period"])
def test_a_slip_is_a_warning_in_a_shared_section_and_an_error_in_the_own(tmp_path, key):
    found = settings(tmp_path, f"/**: {{ros__parameters: {{{key}: 5}}}}")
    assert found.values == VALUES and f"{key} = 5" in found.warnings[0]
    with pytest.raises(ConfigError, match=key):
        Parameters.from_mapping(settings(tmp_path, f"    {key}: 5").values, warn=pytest.fail)


@pytest.mark.parametrize(
    ("section", "warned"),
    [
        ("cbf_safty_filter", True),
        ("/**/cbf_safety_filter_node", True),
        ("safety_filter", True),
        ("/other_craft/cbf_safety_filter", False),
        ("planner", False),
    ],
)
def test_a_section_that_looks_meant_for_the_node_is_reported(tmp_path, section, warned):
    extra = f"{section}: {{ros__parameters: {{standoff: 500}}}}"
    found = settings(tmp_path, extra, node="/cbf_safety_filter")
    assert found.values == VALUES
    assert [section in warning for warning in found.warnings] == [True] * warned


def test_the_nodes_name_without_its_namespace_is_reported(tmp_path):
    found = settings(tmp_path, "/**: {ros__parameters: {mass: 1}}", node="/a/cbf_safety_filter")
    assert "name it /**/cbf_safety_filter" in found.warnings[0]
