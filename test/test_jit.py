"""The cache of compiled code is never stale, and never fatal."""

import os
import subprocess
import sys

import pytest

SOURCE = """
import sys
from collections import namedtuple
from pathlib import Path

import numba

from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.jit import cache

cache._PACKAGE = "__main__"
cache.INSTALLED = Path(__file__).with_name("installed")
STEP = 1

Pair = namedtuple("Pair", "x y")

@kernel
def inner(x):
    return x + STEP  # a comment

@entry
def outer(pair):
    return 2 * inner(pair.x)

print(outer(Pair(x=1, y=7)))
if "--install" in sys.argv:
    cache.install()
"""


@pytest.fixture
def start(tmp_path):
    def run(source=SOURCE, *words, user="", cpu=None):
        """What it printed, and whether it said that it was compiling."""
        (script := tmp_path / "script.py").write_text(source)
        given = {name: value for name, value in os.environ.items() if "NUMBA_" not in name}
        given["NUMBA_CACHE_DIR"] = str(tmp_path / user)
        if cpu:
            given["NUMBA_CPU_NAME"] = cpu
        command = [sys.executable, script, *words]
        done = subprocess.run(command, capture_output=True, text=True, env=given)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_a_change_of_code_compiles_again_and_a_comment_does_not(start):
    assert start() == (4, True)
    assert start("\n\n" + SOURCE.replace("a comment", "another")) == (4, False)
    assert start(SOURCE.replace("x + STEP", "x - STEP")) == (0, True)
    assert start(SOURCE.replace("STEP = 1", "STEP = 2")) == (6, True)
    assert start(SOURCE.replace("x y", "y x")) == (4, True)


def test_a_damaged_entry_is_compiled_again(start, tmp_path):
    assert start() == (4, True)
    (file,) = tmp_path.glob("cbf_safety_filter/*")
    for damaged in (b"", file.read_bytes()[:-50] + bytes(50)):
        file.write_bytes(damaged)
        assert start() == (4, True)
    assert start() == (4, False)


def test_installed_code_serves_another_user_and_cpu_until_the_code_or_numba_changes(
    start, tmp_path
):
    assert start(SOURCE, "--install", user="builder", cpu="generic") == (4, True)
    assert start(user="pilot") == (4, False)
    assert not (tmp_path / "pilot").exists()
    assert start(SOURCE.replace("STEP = 1", "STEP = 2"), user="pilot") == (6, True)
    newer = SOURCE.replace("STEP = 1", "STEP = 1; numba.__version__ += '.1'")
    assert start(newer, user="pilot") == (4, True)


def test_a_new_install_mends_what_is_damaged_and_removes_what_is_stale(start, tmp_path):
    def install(source):
        answer = start(source, "--install", cpu="generic")
        (file,) = (tmp_path / "installed").iterdir()
        return answer, file

    _, first = install(SOURCE)
    whole = first.read_bytes()
    first.write_bytes(whole[:-50])
    assert install(SOURCE) == ((4, False), first) and first.read_bytes() == whole
    answer, second = install(SOURCE.replace("STEP = 1", "STEP = 2"))
    assert answer == (6, True) and second != first
