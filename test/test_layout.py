"""The folders keep their order, and the flight path stays light."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cbf_safety_filter

PACKAGE = Path(cbf_safety_filter.__file__).parent
ORDER = ["errors", "files", "jit", "body", "rooms", "barriers", "safety", "settings", "supervision"]
ORDER += ["sim", "studies", "bags", "report", "ros", "cli"]
SAFETY = [
    "model",
    "certificate",
    "propose",
    "result",
    "pulses",
    "data",
    "site",
    "tank",
    "verdict",
    "frames",
]
SAFETY += [
    "step",
    "wording",
    "inputs",
    "firing",
    "stepping",
    "account",
    "change",
    "retreat",
    "warm_up",
    "filter",
]
SAFETY += ["batch", "interface"]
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
    "gymnasium",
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


def test_each_part_of_the_filter_imports_only_those_before_it():
    found = {path.stem for path in (PACKAGE / "safety").iterdir() if path.name[0] != "_"}
    assert found == set(SAFETY)
    for path, name in imports("safety"):
        if name[:2] == ["cbf_safety_filter", "safety"]:
            own = Path(path.relative_to(PACKAGE / "safety").parts[0]).stem
            assert name[2] in SAFETY[: SAFETY.index(own) + 1], f"{path} imports {'.'.join(name)}"


def test_the_filter_has_no_circle_of_imports_among_its_modules_or_its_folders():
    modules, folders = defaultdict(set), defaultdict(set)
    for path, name in imports("safety"):
        whole = PACKAGE.parent.joinpath(*name).with_suffix(".py")
        target = whole if whole.exists() else whole.parent.with_suffix(".py")
        modules[path].add(target)
        if target.parent != path.parent and target.parent.parent == path.parent.parent:
            folders[path.parent].add(target.parent)
    for graph in (modules, folders):
        assert list(TopologicalSorter(graph).static_order())


def nodes(*folders):
    for path in (path for folder in folders for path in (PACKAGE / folder).rglob("*.py")):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_bytes())))


def writes(node):
    """The names along the attribute that this writes, if it writes one."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("store", "overwrite", "place"):
        return re.findall(r"\w+", ast.unparse(node.args[0]))
    if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
        return re.findall(r"\w+", ast.unparse(node))
    return []


def test_proposals_write_nothing_that_the_proof_rests_on():
    drafts = {"trial", "stem", "cheapest", "best"}
    for path, node in nodes("safety/propose"):
        names, where = writes(node), f"{path}: {ast.unparse(node)}"
        assert not {"held", "departure", "now", "cleared", "distance"} & set(names), where
        if drafts & set(names[:-1]):
            assert names[-1] in ("hint", "proved"), where
        if isinstance(node, ast.Call):
            assert ast.unparse(node.func) not in ("Origin", "move", "note_command"), where


def test_only_the_check_proves_a_certificate():
    provers = set()
    for path, node in nodes("safety", "supervision"):
        if isinstance(node, ast.Assign):
            target, value = node.targets[-1], node.value
            unpacked = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
            pairs = zip(target.elts, value.elts, strict=True) if unpacked else [(target, value)]
            for name, new in (map(ast.unparse, pair) for pair in pairs):
                if name.endswith(".proved") and new != "False" and f"{name} and" not in new:
                    provers.add(path.name)
    assert provers == {"check.py"}


def test_supervision_uses_only_the_filters_interface():
    allowed = ["filter", "result", "interface", "model.config", "model.dynamics"]
    allowed += ["model.landing.site", "model.layout"]
    for path, name in imports("supervision"):
        if name[:2] == ["cbf_safety_filter", "safety"]:
            assert ".".join(name[2:]).startswith(tuple(f"{each}." for each in allowed)), path
    for path, node in nodes("supervision"):
        if isinstance(node, ast.Attribute):
            own = ast.unparse(node.value) == "self"
            inside = node.attr in ("data", "model") or (node.attr[0] == "_" != node.attr[1])
            assert own or not inside or node.attr in ("_replace", "_asdict", "_fields"), path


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
