"""pip's install, in an environment that also sees the system's packages, as the manual's does."""

import shutil
import site
import subprocess
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_filter_imports_beside_the_old_coverage_that_apts_colcon_brings(tmp_path):
    def python(*words):
        command = [tmp_path / "venv" / "bin" / "python", *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout.strip()

    # Debian 12's coverage lies behind the environment, with all that is installed here behind it.
    venv.create(tmp_path / "venv", symlinks=True, with_pip=True)
    python("-m", "pip", "install", "--target", "system", "coverage==6.5.0")
    own = Path(python("-c", "import site; print(site.getsitepackages()[0])"))
    (own / "system.pth").write_text("\n".join([str(tmp_path / "system"), *site.getsitepackages()]))
    assert python("-c", "import coverage; print(coverage.__version__)") == "6.5.0"

    # A copy, since pip builds in the folder that it is given.
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "build", "test", "*.egg-info")
    python("-m", "pip", "install", shutil.copytree(ROOT, tmp_path / "src", ignore=leftovers))
    found = python("-c", "import cbf_safety_filter.safety.filter as core; print(core.__file__)")
    assert Path(found).is_relative_to(own)
