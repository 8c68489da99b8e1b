"""Run each peer in its own process. The two on JAX need different versions, so each has a venv."""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .problem import Array, Problem

HERE = Path(__file__).resolve().parent
CBFPY = ("cbfpy[elastiqp]==0.1.0",)
# cbfpy's docs find JAX before 0.4.32 much faster on a CPU; this peer allows one.
RTA = ("run-time-assurance==1.18.6", "jax==0.4.30", "jaxlib==0.4.30")
# What cbfpy's docs advise for small problems on a CPU.
TUNING = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}
TIMEOUT = 1800.0  # s; quadprog can loop on degenerate rows


@dataclass(frozen=True)
class Peer:
    title: str
    runner: tuple[str, ...]
    requirements: tuple[str, ...] = ()
    all_cores: bool = False


PEERS = {
    "baseline": Peer("NumPy and quadprog, all plates", ("run_baseline",)),
    "cbfpy-16": Peer("cbfpy 0.1.0 with ElastiQP, 16 worst plates", ("run_cbfpy", "16"), CBFPY),
    "cbfpy-all": Peer("cbfpy 0.1.0 with ElastiQP, all plates", ("run_cbfpy", "all"), CBFPY),
    "rta": Peer("run-time-assurance 1.18.6, explicit ASIF, worst plate", ("run_rta",), RTA),
}
BATCHED = {"cbfpy-vmap": Peer("cbfpy 0.1.0 under vmap", ("run_cbfpy_batch",), CBFPY, True)}


def environment(all_cores: bool = False) -> dict[str, str]:
    """Without PYTHONPATH, through which a sourced ROS would shadow a peer's own packages."""
    tuning = TUNING | {"XLA_FLAGS": ""} if all_cores else TUNING
    return {key: value for key, value in os.environ.items() if key != "PYTHONPATH"} | tuning


def interpreter(requirements: tuple[str, ...]) -> Path:
    """A Python that has ``requirements``, made on first use in the user's cache folder."""
    if not requirements:
        return Path(sys.executable)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    key = hashlib.sha256(repr((sys.version, requirements)).encode()).hexdigest()[:12]
    folder = cache / "cbf_safety_filter_peers" / key
    python, complete = folder / "bin" / "python", folder / "complete"
    if not complete.exists():
        print(f"Installing {' '.join(requirements)} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True, symlinks=True)
        pip = [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, *requirements], check=True, env=environment())
        complete.touch()
    return python


def run_peers(problem: Problem, names: Iterable[str] = PEERS) -> dict[str, dict[str, Array]]:
    """Each peer's ``times`` (s), ``commands`` and ``flights``, as ``problem.main`` stores them."""
    # Every installation ends before any timing begins.
    peers = PEERS | BATCHED
    pythons = {name: interpreter(peers[name].requirements) for name in names}
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        problem.save(given)
        for name, python in pythons.items():
            module, *arguments = peers[name].runner
            subprocess.run(
                [python, "-m", f"{HERE.name}.{module}", *arguments, given, answer],
                check=True,
                cwd=HERE.parent,
                env=environment(peers[name].all_cores),
                timeout=TIMEOUT,
            )
            with np.load(answer) as file:
                results[name] = dict(file)
    return results
