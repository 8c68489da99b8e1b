"""The kernels' records are typed, so that mistakes with them are caught before they compile."""

import subprocess
import sys
from pathlib import Path

import pytest

MISTAKES = """
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.propose.workspace import Workspace

def kernel(c: Constants, m: Workspace) -> None:
    m.scratch.search.work = c.max_work
    m.now.brakeing = 0.0
    c.tube.radius = 0.0
"""


@pytest.mark.slow
def test_mypy_catches_a_misspelt_field_and_a_write_to_a_constant(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "mistakes.py"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    errors = [line for line in done.stdout.splitlines() if "error:" in line]
    assert len(errors) == 2, done.stdout + done.stderr
    assert 'no attribute "brakeing"' in errors[0]
    assert "read-only" in errors[1]
