"""How many metres a file's unit is. Only the user, the format, a label or a keyword line tells."""

import re

import numpy as np

from cbf_safety_filter.body.quantities import metres_in
from cbf_safety_filter.body.readers import label
from cbf_safety_filter.body.readers.mesh import Mesh
from cbf_safety_filter.body.readers.rows import shown
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError

UNCONFIRMED = AS_GIVEN, BY_CUSTOM = "as given", "by custom"  # of units that no file states

_FLAGS = re.IGNORECASE | re.MULTILINE
_START = r"^[#%!/\" \t]{0,80}(?:(?:comment|obj_info|solid)[ \t]+)?"
_NUMBER = r"([-+]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[-+]?\d{1,2})?)"
_UNITS = re.compile(
    rf"(?:{_START}|<)units?[:=> \t]{{1,80}}[\"']?([^\W\d]+)[\"']?[ \t]*(?:$|[<,;.(])", _FLAGS
)
# A line of nothing but headings, as "x (km), y (km), z (km)".
_HEADINGS = re.compile(
    rf"{_START}(?:[xyz][ ,]{{0,9}}(?:[(\[_] ?([^\W\d]+) ?[)\]]?[ \t,;:\"]*)?){{3}}$",
    _FLAGS,
)
# The simulator 42 scales, moves and turns its models by comments.
_SCALED = re.compile(rf"{_START}scale (up|down) by +{_NUMBER} +to actual size", _FLAGS)
_UNAPPLIED = re.compile(
    rf"{_START}(?:scale (?:up|down) by (?! *{_NUMBER} +to actual size)"
    r"|(?:translate|rotate via seq *= *\d+) by \[[^]\n]*[1-9]"
    r"|scal(?:e|ing)(?:[ _]factor)?[ \t]*[:=][ \t]*(?!1\.?0*[ \t]*$)[\d.]).*",
    _FLAGS,
)


def scale_of(path: FilePath, mesh: Mesh, given: str | None) -> tuple[float, str]:
    """The file's unit in metres, and a note of who says so. Sources that disagree are an error."""
    name, text = label.find_label(path)
    if key := label.rescaling(text or mesh.header):
        problem = f"has a label with {key}, which is not read: apply it to the table, and delete it"
        raise FileError(path, problem)
    if match := _UNAPPLIED.search(mesh.header):
        problem = f"has the line {shown(match[0])}, which is not read: apply it to the vertices"
        raise FileError(path, f"{problem} if that is not done yet, and delete it")
    for match in _HEADINGS.finditer(mesh.header):
        axes = re.findall(r"\b[xyz](?![a-z])", match[0].lower())
        if axes != sorted(axes) == ["x", "y", "z"]:
            problem = f"has the headings {shown(match[0])}: put its columns in the order x, y, z"
            raise FileError(path, problem)
    claims = _claims(mesh, name, text)
    factor = _factor(path, mesh.header)
    if factor is not None:
        line = f"its line 'Scale up by {factor:g} to actual size'"
        for unit, who in [*claims.values(), *([(given, "you")] if given else [])]:
            if metres_in(unit) != 1:
                remedy = "leave the units out" if who == "you" else "delete one of them"
                raise FileError(path, f"{line} gives m, not {unit}: {remedy}")
        return factor, f"in m (from {line})"
    if given and claims and metres_in(given) not in claims:
        unit, who = next(iter(claims.values()))
        problem = f"{who} says {unit}, not {given}: leave the units out, or correct what it says"
        raise FileError(path, problem)
    if len(claims) == 1:
        ((size, (unit, who)),) = claims.items()
        return size, f"in {unit} (from {who})"
    if given:
        return metres_in(given), f"in {given} ({AS_GIVEN})"
    if mesh.format == "ICQ" and not claims:
        return metres_in("km"), f"in km ({BY_CUSTOM})"
    with np.errstate(over="ignore"):
        sides = " x ".join(f"{side:.4g}" for side in np.ptp(mesh.vertices, axis=0))
    stated = " and ".join(unit for unit, _ in claims.values())
    problem = f"states both {stated}" if stated else "does not state its units"
    remedy = "give them with --units, shape_units or load_shape's units"
    if not stated:
        remedy += f", or {_where_to_state(path, mesh.format)} (or m, mm, in, ...)"
    raise FileError(path, f"{problem}. It measures {sides}: {remedy}")


def _claims(mesh: Mesh, label_name: str, label_text: str) -> dict[float, tuple[str, str]]:
    """For each size of unit that is stated, its name and who states it."""
    texts = {"its header": mesh.header, label_name: label_text}
    keywords = [
        (unit, who)
        for who, text in texts.items()
        for unit in _UNITS.findall(label.without_prose(text))
    ]
    # A converter may leave the old headings, so they count only where no keyword does.
    headings = [(unit, "its header") for unit in _HEADINGS.findall(mesh.header)]
    column = [(mesh.column_units, label_name or "its header")]
    for source in ([(mesh.units, "the format")], column, keywords, headings):
        if lengths := [(unit, who) for unit, who in source if metres_in(unit)]:
            return {metres_in(unit): (_short(unit), who) for unit, who in lengths}
    return {}


def _short(unit: str) -> str:
    return {1.0: "m", 1000.0: "km"}.get(metres_in(unit), unit.lower())


def _factor(path: FilePath, header: str) -> float | None:
    lines = [(way.lower(), float(number)) for way, number in _SCALED.findall(header)]
    if len(set(lines)) > 1 or any(number <= 0 for _, number in lines):
        raise FileError(path, "needs just one line 'Scale up by', with a factor above 0")
    return next((number if way == "up" else 1 / number for way, number in lines), None)


def _where_to_state(path: FilePath, format: str) -> str:
    if format.endswith("PLY"):
        return "add the line 'comment units: km' to its header"
    if format.endswith(("glTF", "VTK", "binary STL")):
        return f"put a file {label.plain_path(path).stem}.lbl beside it, with the line 'UNIT = km'"
    return "add the line '# units: km'"
