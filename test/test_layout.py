"""The folders keep their order, and the flight path stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import cbf_safety_filter

PACKAGE = Path(cbf_safety_filter.__file__).parent
ORDER = ["errors", "files", "jit", "body", "rooms", "barriers", "safety", "settings", "supervision"]
ORDER += ["sim", "studies", "bags", "report", "ros", "cli"]
HEAVY = {
    "rclpy",
    "matplotlib",
    "plotly",
    "sympy",
    "igl",
    "trimesh",
    "manifold3d",
    "rosbags",
    "dask",
}


def imports(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, [*node.module.split("."), alias.name]) for alias in node.names)


def test_a_folder_imports_only_the_folders_before_it():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER[2:])
    for place, folder in enumerate(ORDER):
        for path, name in imports(folder):
            if name[0] == "cbf_safety_filter" and name[1] != "__version__":
                assert name[1] in ORDER[: place + 1], f"{path} imports {'.'.join(name)}"


def test_the_trusted_part_imports_nothing_of_the_untrusted():
    trusted = [*imports("safety/backup")]
    assert trusted
    for path, name in trusted:
        assert not {"constraints", "memory", "data", "step"} & set(name), path


def test_only_the_step_writes_the_held_certificate():
    def writes(node):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "store":
            return "held" in ast.unparse(node.args[0]).split(".")
        stores = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        return stores and "held" in ast.unparse(node).split(".")

    trees = {path: ast.parse(path.read_bytes()) for path in (PACKAGE / "safety").rglob("*.py")}
    assert [path.name for path in trees if any(map(writes, ast.walk(trees[path])))] == ["step.py"]


def test_only_the_nodes_import_rclpy():
    users = {folder for folder in ORDER for _, name in imports(folder) if name[0] == "rclpy"}
    assert users == {"ros"}


def test_the_filter_node_loads_no_simulation():
    pytest.importorskip("rclpy")
    probe = "import sys, cbf_safety_filter.cli.node, cbf_safety_filter.ros.filter_node as node"
    probe += "; print(*(name for name in sys.modules if name.startswith('cbf_safety_filter.')))"
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, timeout=60)
    folders = {name.split(".")[1] for name in done.stdout.split()}
    assert "supervision" in folders and not folders & {"sim", "studies"}


def test_the_readmes_library_example_runs_with_nothing_heavy_imported():
    readme = (PACKAGE.parent / "README.md").read_text(encoding="utf-8")
    example = readme.split("```python\n")[1].split("```")[0]
    probe = f"\nimport sys; assert result.certified; print({HEAVY} & set(sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", example + probe], capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "set()"


def test_every_public_name_imports_but_the_bare_package_needs_no_numba():
    assert all(getattr(cbf_safety_filter, name) for name in cbf_safety_filter.__all__)
    probe = "import sys, cbf_safety_filter.cli.main; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe], timeout=60).returncode == 0
