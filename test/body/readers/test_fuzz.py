"""Damaged files load or are refused in one line. CBF_FUZZ_CASES sets the cases for each format."""

import os
import random
import re

import numpy as np
import pytest
from support import shape_files as files
from support.shape_files import BINARY_FILES, BODY, TEXT_FILES, save

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.measured_gravity import load_gravity

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

CASES = int(os.environ.get("CBF_FUZZ_CASES", "100"))
SHAPES = TEXT_FILES | BINARY_FILES | {"quad.icq": files.icq()}
SHAPES["grid.tab"] = f"# longitude: east\n{files.rows(files.grid())}"
SHAPES["quads.ply"] = files.ply(files.CUBE, files.QUADS, "binary_little_endian")
SHAPES["quads.obj"] = files.obj(files.CUBE, files.QUADS)
SHAPES["body.gltf"] = files.gltf(nodes=[{"children": [1], "scale": [1, 2, 3]}, {"mesh": 0}])
WORDS = [b"nan", b"-1", b"0", b"1", b"1e308", b"1e-320", b"9" * 30, b"4294967296", b"", b"\n"]
WORDS += [b"\0", b"\xff", b"f", b"v", b"#", b"\\\n", b",", b"/", b'"', b"1.5", b"\xc2\xb2", b"\x0c"]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Half of the damage falls on the header, where it changes the most.
        at = rng.randrange(min(len(data), rng.choice([250, len(data)])) + 1)
        start, lines = data[:at], data[at:].split(b"\n")
        data = start + rng.choice(
            [
                b"",
                bytes([rng.randrange(256)]) + data[at + 1 :],
                data[at + rng.randrange(40) :],
                rng.choice(WORDS) + data[at:],
                re.sub(rb"(?<=\s)\S+", lambda _: rng.choice(WORDS), data[at:], count=1),
                re.sub(rb"(?<=\s)[-\d.e]+", lambda _: rng.choice(WORDS), data[at:], count=1),
                b"\n".join(lines[:1] + lines[2:]),
                b"\n".join(lines[:2] + lines[1:]),
            ]
        )
    return data


def survivors(path, content, read):
    data, rng, refused = save(path, content).read_bytes(), random.Random(path.name), 0
    for _ in range(CASES):
        save(path, damaged(data, rng))
        try:
            yield read()
        except FileError as error:
            refused += 1
            assert str(error).isprintable() and len(error.problem) < 700
    assert refused > 0


@pytest.mark.parametrize("name", SHAPES)
def test_shape_readers_survive_damage(tmp_path, name):
    for shape in survivors(tmp_path / name, SHAPES[name], lambda: load_shape(tmp_path / name, "m")):
        rounding = 1e-15 * shape.radius**3  # damage can draw one vertex out into a long needle
        assert np.isfinite(shape.volume) and (shape.volume > -rounding or not shape.closed)


@pytest.mark.parametrize("name", ["field.tab", "field.lbl", "shadr.tab", "icgem.gfc"])
def test_gravity_readers_survive_damage(tmp_path, name):
    field = Harmonics.from_shape(BODY, 0.01, 4, 20.0)
    contents = {
        "field.tab": files.rows(files.coefficients(field)),
        "field.lbl": files.pds_label(field),
        "shadr.tab": files.shadr(field),
        "icgem.gfc": files.icgem(field),
    }
    for other, content in contents.items():
        save(tmp_path / other, content)
    table = tmp_path / name.replace(".lbl", ".tab")
    for gravity in survivors(tmp_path / name, contents[name], lambda: load_gravity(table, BODY)):
        assert 0 < gravity.error_bound < np.inf
