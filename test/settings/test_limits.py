"""Input at each limit that the manual states is taken, and input past it is refused."""

import re
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import (
    ConfigError,
    FileError,
    FilterConfig,
    SafetyFilter,
    StateError,
    load_shape,
)
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.settings.thruster_file import as_table

PAGE = (Path(__file__).parents[2] / "docs/reference/node.md").read_text(encoding="utf-8")
HEAD = "/**:\n  ros__parameters:\n"
HEADER, ROW = "x,y,z,dx,dy,dz,max_force,min_force\n", "0,0,0,1,0,0,1,-1\n"


def stated(words):
    table = PAGE.partition("## Limits of size")[2]
    limit = re.search(rf"(?m)^\|[^|]*{words}[^|]*\|(.*)", table)[1]
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", limit)]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "input").write_bytes(text.encode())
        return str(path)

    return save


@pytest.mark.parametrize(
    ("read", "text"), [(read_parameter_file, HEAD + "    mass: 1\n"), (as_table, HEADER + ROW)]
)
def test_the_size_of_a_file(saved, read, text):
    (size,) = stated("parameter file")
    whole = (text + ("#" * 9999 + "\n") * 200)[: size << 20]
    assert read(saved(whole)) == read(saved(text))
    with pytest.raises(FileError, match=f"limit of {size} MiB"):
        read(saved(whole + "\n"))


def test_the_values_and_the_depth_of_yaml(saved):
    count, depth = stated("YAML")
    start = HEAD + f"    a: &a [{'1, ' * 98}]\n" + "".join(f"    k{k}: *a\n" for k in range(198))
    rest = count - 5 - 199 * 100 - 2  # after the head, the lists with their keys, and b's own two
    assert len(read_parameter_file(saved(start + f"    b: [{'1, ' * rest}]"))["b"]) == rest
    with pytest.raises(FileError, match=f"over {count} values"):
        read_parameter_file(saved(start + f"    b: [{'1, ' * (rest + 1)}]"))
    assert read_parameter_file(saved(HEAD + "    " + "{a: " * (depth - 2) + "}" * (depth - 2)))
    with pytest.raises(FileError, match=f"{depth} levels"):
        read_parameter_file(saved(HEAD + "    " + "{a: " * (depth - 1) + "}" * (depth - 1)))


def test_the_count_of_thrusters(saved):
    (count,) = stated("Thrusters")
    assert as_table(saved(HEADER + ROW * count)).count(";") == count - 1
    with pytest.raises(FileError, match=f"too many thrusters: list from 1 to {count}"):
        as_table(saved(HEADER + ROW * (count + 1)))


def test_the_count_of_others():
    (count,) = stated("others")
    craft, topics = {"mass": 1, "max_thrust": 1, "room": "box:9,9,9"}, [*"abcdefghijklmnopqrstuvwx"]
    assert len(Parameters(**craft, others=topics[:count]).others) == count
    with pytest.raises(ConfigError, match=f"list up to {count}"):
        Parameters(**craft, others=topics[: count + 1])
    safety = SafetyFilter(None, FilterConfig(0.1, 1.0, 0.1), load_shape("box:9,9,9"))
    rest, others = np.zeros(3), [((3.0, 0.0, 0.0), (0.0, 0.0, 0.0))] * (count + 1)
    assert safety.step(rest, rest, rest, others=others[:count]).certified
    with pytest.raises(StateError, match=f"up to {count}"):
        safety.step(rest, rest, rest, others=others)


def test_the_longest_lag():
    (periods,) = stated("lag")
    room, lags = load_shape("box:9,9,9"), {"command_delay": 1 / 1024, "period": 1 / 1024}
    config = FilterConfig(0.1, 1.0, max_state_age=(periods - 1) / 1024, **lags)
    assert SafetyFilter(None, config, room).budget.braking > 0
    with pytest.raises(ConfigError, match=f"within {periods} periods"):
        SafetyFilter(None, FilterConfig(0.1, 1.0, max_state_age=periods / 1024, **lags), room)
