"""The ``thrusters`` setting: a YAML or CSV file, or the table that a file is turned into.

Parameters hold the table and not the path, so that a recording never depends on the file.
"""

import csv
import itertools
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from cbf_safety_filter.body.quantities import metres_in, quantity
from cbf_safety_filter.body.text import read_text
from cbf_safety_filter.errors import ConfigError, FileError
from cbf_safety_filter.safety.model.layout.thrusters import LARGEST, MAX_THRUSTERS, Thrusters
from cbf_safety_filter.settings.yaml_text import MAX_BYTES, entries, load_yaml, plain

TABLE = "table:"
_COLUMNS = "x", "y", "z", "dx", "dy", "dz", "max_force", "min_force"  # the last may be left out
_UNITS = dict(zip(_COLUMNS, ("m", "m", "m", "", "", "", "N", "N"), strict=True))
_HEADINGS = {
    **{f"(p|r|pos|position)?{axis}": axis for axis in "xyz"},
    **{f"(d|dir|direction){axis}": f"d{axis}" for axis in "xyz"},
    "(max)?(force|thrust)|(f|force|thrust)max": "max_force",
    "min(force|thrust)|(f|force|thrust)min": "min_force",
    "(thruster)?(name|id|number|no)|thruster|label|#": "name",
    "(note|comment|remark).*|description|group|cluster|location|supplier|manufacturer": "note",
    "(part|serial|model)(no|number)?": "note",
}
_WANTED = f"give {', '.join(_COLUMNS[:7])}, or position and direction in a file named .yaml"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")  # as 1,200
_FIGURE = re.compile(r"[-+]?[.,]?\d\S*( \w+)?|#[A-Z]\S*")  # or a spreadsheet's error, as #REF!


class _Cell(NamedTuple):
    name: str  # of its column
    unit: str  # of its column
    text: str
    line: int
    decimal: str = "."  # the mark that goes with its delimiter, if one does


def as_table(setting: str) -> str:
    """A file's thrusters, checked, as ``table:`` and the numbers of each."""
    if not setting or setting.startswith(TABLE):
        return setting
    path = os.path.expanduser(setting)
    is_yaml = re.search(r"(?i)\.(ya?ml|json)(\.gz)?$", path)
    every = (_yaml_rows if is_yaml else _csv_rows)(path, read_text(path, MAX_BYTES))
    if not (rows := [*itertools.islice(every, MAX_THRUSTERS)]) or next(every, None):
        problem = "has too many thrusters" if rows else "has no thrusters"
        raise FileError(path, f"{problem}: list from 1 to {MAX_THRUSTERS}")
    _check_names(path, rows)
    sure = [c.text for row in rows for c in row if c.name in _UNITS and not _EITHER.match(c.text)]
    decimals = set(re.findall("[.,]", "".join(sure))) or set(rows[0][0].decimal)
    return TABLE + "; ".join(" ".join(map(repr, _numbers(path, row, decimals))) for row in rows)


def from_table(table: str, max_torque: float, failed: tuple[float, ...]) -> Thrusters:
    try:
        rows = [[float(word) for word in row.split()] for row in table[len(TABLE) :].split(";")]
        rows = [[*row, 0.0] if len(row) == 7 else row for row in rows]
        x, y, z, dx, dy, dz, most, least = zip(*rows, strict=True)
    except ValueError:
        remedy = f"name a file, or give {' '.join(_COLUMNS)} of each thruster, with ; between them"
        raise ConfigError("thrusters", table, remedy) from None
    vectors = [*zip(x, y, z, strict=True)], [*zip(dx, dy, dz, strict=True)]
    try:
        return Thrusters(*vectors, most, max_torque, failed, least)  # type: ignore[arg-type]
    except ConfigError as error:
        if error.name == "failed":
            numbers = [int(number) if number.is_integer() else number for number in failed]
            raise ConfigError("failed_thrusters", numbers, error.remedy) from None
        raise


def _numbers(path: str, row: list[_Cell], decimals: set[str]) -> list[float]:
    """``decimals`` has the marks that the file's unambiguous numbers use."""
    found: dict[str, float] = {}
    for cell in row:
        if cell.name in ("name", "note") or not (cell.text or cell.name in _COLUMNS[:7]):
            continue
        try:
            if cell.name in found:
                raise ValueError("it is given twice: keep one")
            found[cell.name] = _number(cell, decimals)
        except ValueError as remedy:
            shown = f"{cell.name[:40]}{cell.unit and f' ({cell.unit[:40]})'} = {cell.text[:40]!r}"
            raise FileError(path, f"{shown}: {remedy}", cell.line) from None
    if missing := [name for name in _COLUMNS[:7] if name not in found]:
        raise FileError(path, f"has no {missing[0]}: {_WANTED}", row[-1].line)
    numbers = [found[name] for name in _COLUMNS if name != "min_force" or found.get(name)]
    if max(map(abs, numbers[3:6])) <= 1e-12:
        problem = f"direction = {numbers[3:6]}: give the direction in which it pushes the craft"
        raise FileError(path, problem, row[-1].line)
    return numbers


def _number(cell: _Cell, decimals: set[str]) -> float:
    """Raises ``ValueError``, with the remedy."""
    if (unit := _UNITS.get(cell.name)) is None:
        raise ValueError(
            f"this is not read, and may matter. Use {', '.join(_COLUMNS)} and name. If it is only "
            "a remark, begin its name with 'note'"
        )
    if (mark := _EITHER.match(cell.text)) and decimals != {mark[1]}:
        either = f"{mark[0].replace(mark[1], '')} or {mark[0]}0"
        raise ValueError(f"'{mark[1]}' may mark thousands or decimals: write {either}")
    try:
        number = quantity(cell.text.replace(",", "."), cell.unit or unit)
        number *= quantity(f"1 {cell.unit}", unit)
    except ValueError:
        number = LARGEST
    if not abs(number) < LARGEST:
        raise ValueError("give a number, " + (f"in {unit}" if unit else "with no unit"))
    if cell.name == "max_force" and number <= 1 / LARGEST:
        raise ValueError("give a number above 0, in N")
    if cell.name == "min_force" and number > 0:
        raise ValueError("give 0, or a force below 0 to reverse. For a least firing, see min_pulse")
    return float(f"{number:.15g}") + 0.0


def _check_names(path: str, rows: list[list[_Cell]]) -> None:
    """A name is only a comment, so it must not be taken for a thruster's number."""
    seen = set()
    for number, row in enumerate(rows, 1):
        for name, _, text, line, _ in row:
            remedy = ""
            if re.fullmatch(r"(?i)((sub|grand)? ?totals?|sum|mean|average):?", text):
                remedy = "this is not a thruster: remove the row"
            elif name == "name" and re.fullmatch(rf"#?(?!0*{number}$)\d+", text):
                remedy = f"failed_thrusters calls this one {number}: number them in order from 1"
            elif name == "name" and text in seen:
                remedy = "it is given twice: keep one"
            if remedy:
                raise FileError(path, f"{name} = {text[:40]!r}: {remedy}", line)
        seen |= {cell.text for cell in row if cell.name == "name" and cell.text}


def _column(heading: str) -> tuple[str, str]:
    """The column that a heading such as ``Max force (mN)`` names, and its unit."""
    found = re.fullmatch(
        r"(?s)(.*?)(?:[(\[](.*)[)\]]|[_ ]([cmk]?m|[CM]?M|[mk]?N))?", heading.strip()[:99]
    )
    assert found
    word = re.sub(r"(?<=\w)[\s_.-]+|^#\s*(?=.)", "", found[1].lower())
    name = next((name for form, name in _HEADINGS.items() if re.fullmatch(form, word)), None)
    unit = (found[2] or found[3] or "").strip(" -")
    return name or found[1].strip(), unit.lower() if metres_in(unit) else unit


def _csv_rows(path: str, text: str) -> Iterator[list[_Cell]]:
    lines = text.split("\n")
    start = max(range(len(lines[:100])), key=lambda at: _header_score(lines[at][:2000]))
    if _header_score(lines[start][:2000]) < 4:
        raise FileError(path, f"has no header line: {_WANTED}")
    sniffer = csv.Sniffer()
    sniffer.preferred = list("\t;|, ")
    try:
        lines[start] = re.sub(r"^# +(?=\w)", "", lines[start])
        mark = sniffer.sniff(lines[start][:2000], "\t;|, ").delimiter
        lines = [" ".join(line.split()) for line in lines] if mark == " " else lines
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=mark, skipinitialspace=True)
        table = [(reader.line_num, [cell.strip(" \t") for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise FileError(path, f"is not a table ({error}): {_WANTED}", start + 1) from None
    header = next(cells for line, cells in table if line > start)
    columns = [_column(heading or "note" * (at == 0)) for at, heading in enumerate(header)]
    width = max(at for at, heading in enumerate(header) if heading) + 1
    numbered = any(cells[0][:1].isdigit() for _, cells in table if cells)
    for line, cells in table:
        figures = sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)
        is_remark = line <= start + 1 or "".join(cells[:1]).startswith("#")
        problem = ""
        if any(cell.partition("\n")[2].count(mark) > 5 for cell in cells):
            problem = "is inside quotes that a line above has opened: close them"
        elif cells == header or not any(cells) or (is_remark and figures < 5):
            continue
        elif re.match(r"#\s*[-+.\d]", cells[0]) and columns[0][0] in _UNITS:
            continue  # it is commented out
        elif line <= start:
            problem = "looks like a thruster, but is above the header: move it down"
        elif is_remark and (numbered or not re.match(r"#\d", cells[0])):
            problem = "may be a thruster or a comment: take the '#' from its start, or delete it"
        elif any(cells[width:]):
            problem = "has more values than the header has columns: use a point for decimals"
        if problem:
            raise FileError(path, f"{lines[line - 1].strip()[:80]!r} {problem}", line)
        pairs = zip(columns, cells, strict=False)
        yield [_Cell(*column, cell, line, "." if mark in ", " else "") for column, cell in pairs]


def _header_score(line: str) -> float:
    """How many columns it names. A comment that explains them comes second."""
    names = {_column(word)[0] for word in (*re.split(r'[,;\t|"]', line), *line.split())}
    return len(names & {*_COLUMNS[:7]}) - (0.5 if line.startswith("#") else 0.0)


def _yaml_rows(path: str, text: str) -> Iterator[list[_Cell]]:
    root: Any = load_yaml(text, path)
    shared = [e for e in entries(root) if e[0] != "thrusters"] if isinstance(root, dict) else []
    listed = root.get("thrusters") if isinstance(root, dict) else root
    if not (isinstance(listed, list) and all(isinstance(row, dict) and row for row in listed)):
        entry = "'- {position: [x, y, z], direction: [x, y, z], max_force: N}'"
        raise FileError(
            path, f"has no list of thrusters: write 'thrusters:', then {entry} for each"
        )
    for row in listed:
        own = [*_yaml_cells(path, entries(row))]
        names = {"name", *(cell.name for cell in own)}
        yield [cell for cell in _yaml_cells(path, shared) if cell.name not in names] + own


def _yaml_cells(path: str, given: Any) -> Iterator[_Cell]:
    for key, value, line in given:
        (name, unit), value = _column(key), plain(value)
        if name == "max_torque":
            raise FileError(path, "max_torque: set it among the node's parameters", line)
        if value == "" and name not in _HEADINGS.values():  # as the 5 of {max_force: 4,5}
            raise FileError(path, f"{key!r:.40} has no value: use a point for decimals", line)
        if name.lower() not in ("position", "direction"):
            yield _Cell(name, unit, str(value).strip(), line)
        elif isinstance(value, list) and len(value) == 3:
            for axis, part in zip("xyz", value, strict=True):
                yield _Cell(_column(name + axis)[0], unit, str(part).strip(), line)
        else:
            raise FileError(path, f"{name} = {value!r:.60}: give three numbers, as [1, 0, 0]", line)
