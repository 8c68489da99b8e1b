import importlib.util
import re
import sys
from pathlib import Path

import pytest
from support.ros import graph  # noqa: F401

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("Basilisk") is None, reason="needs the basilisk extra"
)
EXAMPLE = Path(__file__).parents[2] / "examples" / "basilisk_flight.py"


def fly(graph, *flags):  # noqa: F811
    process = graph.run(sys.executable, EXAMPLE, "--duration", 600, *flags)
    assert process.wait() == 0, process.output
    found = re.search(r"approach (\S+) m, peak thrust (\S+) N, .* turned (\d+)°", process.output)
    return process.output, *map(float, found.groups())


@pytest.mark.slow
def test_a_tumbling_craft_in_basilisk_holds_the_standoff(graph):  # noqa: F811
    output, closest, peak, turned = fly(graph)
    assert 100 <= closest < 110
    assert peak <= 25
    assert turned > 180
    assert int(re.search(r"(\d+) pulses", output)[1]) > 150
    tank, *others = re.findall(r"\[WARN\].*", output)
    assert "the tank to be endless" in tank
    assert all("held back in one place" in each for each in others)  # so every step was certified


@pytest.mark.slow
def test_it_crashes_without_the_filter(graph):  # noqa: F811
    output, closest, _, _ = fly(graph, "--no-filter")
    assert closest == 0
    assert "Crashed" in output
