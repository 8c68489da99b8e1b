"""Time and memory to load Eros, subdivided, from each kind of file.

Usage: python benchmarks/loading.py [SUBDIVISIONS]   (4 gives 2 million plates)
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import trimesh

from cbf_safety_filter import load_shape
from cbf_safety_filter.body.shape import subdivide

# A fresh process for each file. Its ru_maxrss would include this one's, so it reads VmHWM.
LOAD = """
import re, sys, time
from cbf_safety_filter import load_shape
started = time.process_time()
shape = load_shape(sys.argv[1], "m")
seconds = time.process_time() - started
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{len(shape.plates):>9} plates {seconds:6.1f} s CPU {peak / 1024:5.0f} MiB peak")
"""


def write(path: Path, vertices: np.ndarray, plates: np.ndarray) -> None:
    if path.suffix in (".ply", ".stl"):
        trimesh.Trimesh(vertices, plates, process=False).export(path)
        return
    with path.open("w") as file:
        v, f = ("v ", "f ") if path.suffix == ".obj" else ("", "")
        if not v:
            print(len(vertices), len(plates), file=file)
        np.savetxt(file, vertices, v + "%.6f %.6f %.6f")
        np.savetxt(file, plates + 1, f + "%d %d %d")


def main() -> None:
    shape = subdivide(load_shape("eros"), int(sys.argv[1]) if sys.argv[1:] else 4)
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".tab", ".obj", ".ply", ".stl"):
            path = Path(folder, f"eros{suffix}")
            write(path, shape.vertices, shape.plates)
            print(f"{suffix} {path.stat().st_size / 2**20:5.0f} MiB", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", LOAD, str(path)], check=True)
            path.unlink()


if __name__ == "__main__":
    main()
