"""Gravity coefficient files: tables with a label or a header row, SHADR and ICGEM."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from cbf_safety_filter.body.quantities import metres_in
from cbf_safety_filter.body.readers import label
from cbf_safety_filter.body.readers.foreign import GRAVITY, WANTED, open_as
from cbf_safety_filter.body.readers.rows import Block, Rows, cells, is_numeric, parse, shown
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError

MAX_DEGREE = 40  # higher terms are checked, then left out; no small body is measured so finely
_MAX_BYTES = 256 << 20
_UNKNOWN = f"is not a gravity file that can be read: {WANTED[GRAVITY]}"
_VALUE = r"\s{0,80}[:=]\s{0,80}\"?(\d{1,20}(?:\.\d{0,20})?(?:[ed][-+]?\d{1,2})?) {0,9}<?(km|m)"
# A keyword starts its line. In mid-sentence, a value may be that of something else.
_LINE = r"^(?:[^\w\n]|gravitational|constant|description){0,200}"
_RADIUS = re.compile(rf"{_LINE}reference[ _]radius{_VALUE}(?:eters?|etres?)?\b", re.I | re.M)
_GM = re.compile(rf"{_LINE}GM{_VALUE}(?:\^|\*\*)?3", re.I | re.M)
_NORMALISED = re.compile(r"\b(un-?|non-?)?normali[sz]ed\s{0,80}[:=]\s{0,80}\"?(yes|no)\b", re.I)
_TURNED = re.compile(r"reference[ _]l(ong|at)itude {0,80}[:=] {0,80}[-+]?[0.]{0,20}[1-9]", re.I)
_UNALIGNED = "has a reference longitude or latitude other than 0: rotate it to the shape's frame"
_OBSERVED = re.compile(r'^[ \t]*OBSERVATION_TYPE\s{0,80}=\s{0,80}"?(TOPOGRAPHY|MAGNETIC)', re.M)
_END_OF_HEAD = re.compile(r"^[ \t]*end_of_head\w*\b(?![ \t]+[a-z])", re.IGNORECASE | re.MULTILINE)
_KEYWORD = re.compile(r"(?:\w*_)?(gravity_constant)|(radius|max_degree|norm|product_type)")
_DATE = re.compile(r"\d{8}(\.\d*)?")
_INDEX = re.compile("[lmn]|deg(ree)?|ord(er)?")
_TERM = re.compile(r"([cs])_?(?:bar)?_?(?:[ijlmn]{2})?")
_TIME_VARIABLE = ("dot", "trnd", "acos", "asin")


@dataclass
class Coefficients:
    """What a file says, in SI units. ``gm`` and ``radius`` are 0 where it says nothing.

    ``cosine`` and ``sine`` are [degree, order], fully normalised. Files disagree on whether GM or
    the radius comes first, so ``swapped`` holds the header read the other way round.
    """

    format: str
    gm: float = 0.0
    radius: float = 0.0
    cosine: Array = field(default_factory=lambda: np.ones((1, 1)))
    sine: Array = field(default_factory=lambda: np.zeros((1, 1)))
    notes: list[str] = field(default_factory=list)
    swapped: "Coefficients | None" = None


@dataclass
class _Promise:
    """What a header says of the rows that follow."""

    normalised: bool = True
    degree: float = 0
    rows: int = 0


def read_gravity_file(path: FilePath, body_radius: float) -> Coefficients:
    """``body_radius`` (m) tells a header in km from one in metres, as nothing in it does."""
    with open_as(GRAVITY, path, _MAX_BYTES) as stream:
        rows = Rows(stream, path)
        rows.peek()
        if _END_OF_HEAD.search(rows.head):
            found, promise = _icgem_header(rows)
            blocks = _icgem_rows(rows, found.notes)
        else:
            if kind := _OBSERVED.search(
                label.without_prose(label.find_label(path)[1] or rows.head)
            ):
                raise FileError(
                    path, f"is a {kind[1].lower()} model, by its label: give one of gravity"
                )
            rows.skip_title(_is_data, _UNKNOWN)
            if not is_numeric(rows.peek()):
                raise rows.error(f"{shown(rows.pop())} is not a row of numbers, so this {_UNKNOWN}")
            words = list(takewhile(is_numeric, re.findall(r"[^\s,;]+", rows.peek())))
            if len(words) > 6:
                found, promise = _shadr_header(rows, body_radius)
            elif _is_short_header(words):
                found, promise = _short_header(rows, words, body_radius)
            else:
                found, promise = _label_header(path, rows.head)
            _check_columns(rows)
            blocks = rows.blocks()
        if not 0 <= found.gm < 1e30 or not 0 <= found.radius < 1e15:
            raise FileError(path, f"gives GM {found.gm:g} and radius {found.radius:g}: impossible")
        _fill(found, promise, rows, blocks)
    return found


def _is_data(row: str) -> bool:
    """A first row that is damaged must not pass for a title."""
    words = re.split(r"[\s,;]+", row)
    return is_numeric(row) or (len(words) > 3 and all(map(is_numeric, words[-3:])))


def _check_columns(rows: Rows) -> None:
    """Refuse a table whose label or headings put C and S where they would be misread."""
    named = [name for name, _ in label.stated_columns(label.find_label(rows.path)[1] or rows.head)]
    lines = rows.head[:4096].lower().splitlines()
    for names in [[name.lower() for name in named], *(cells(line.strip("#%!")) for line in lines)]:
        terms = {match[1]: at for at, name in enumerate(names) if (match := _TERM.fullmatch(name))}
        heads = len(names) == len(cells(rows.peek())) and all(map(_INDEX.fullmatch, names[:2]))
        if heads and len(terms) == 2 and terms != {"c": 2, "s": 3}:
            problem = f"has the columns {shown(', '.join(names))}: put degree, order, C and S first"
            raise FileError(rows.path, problem)


def _label_header(path: FilePath, own_text: str) -> tuple[Coefficients, _Promise]:
    name, text = label.find_label(path)
    text = text or own_text
    found = Coefficients(f"PDS table, with {name}" if name else "PDS table")
    if radius := _stated(_RADIUS, text):
        found.radius = _fortran(radius[0]) * metres_in(radius[1])
    if gm := _stated(_GM, text):
        found.gm = _fortran(gm[0]) * metres_in(gm[1]) ** 3
    if _TURNED.search(text):
        raise FileError(path, _UNALIGNED)
    return found, _label_promise(found, text)


def _stated(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    """The groups of its matches, or none if they disagree."""
    values = {tuple(map(str.lower, match.groups(""))) for match in pattern.finditer(text)}
    return values.pop() if len(values) == 1 else ()


def _label_promise(found: Coefficients, text: str) -> _Promise:
    normalised = _stated(_NORMALISED, text)
    if not normalised:
        found.notes.append("taken as fully normalised, since no label says 'Normalized: No'")
    return _Promise(
        normalised=not normalised or (normalised[1] == "yes") != bool(normalised[0]),
        rows=label.stated_rows(text, "TABLE") or 0,
    )


def _shadr_header(rows: Rows, body_radius: float) -> tuple[Coefficients, _Promise]:
    radius, gm, _, degree, _, state, *angles = rows.take(1, "header").values.tolist()
    if radius <= 0 or gm <= 0 or state not in (0, 1):
        raise rows.error("a SHADR header needs a radius and GM above 0, and normalisation 0 or 1")
    if any(angles[:2]):
        raise rows.error(_UNALIGNED)
    return _either_order("SHADR", gm, radius, body_radius), _Promise(state == 1, degree)


def _is_short_header(words: list[str]) -> bool:
    """Whether a first row starts with two numbers that are not a degree and an order."""
    try:
        first, second = map(_fortran, words[:2])
    except ValueError:
        return False
    is_term = len(words) > 2 and first % 1 == second % 1 == 0 and second <= first <= 2 * MAX_DEGREE
    return first > 0 and second > 0 and not is_term


def _short_header(
    rows: Rows, words: list[str], body_radius: float
) -> tuple[Coefficients, _Promise]:
    rows.pop()
    gm, radius = parse(rows.path, [" ".join(words[:2])], np.array([rows.line])).values.tolist()[:2]
    found = _either_order("table under GM and radius", gm, radius, body_radius)
    return found, _label_promise(found, rows.head)


def _either_order(format: str, gm: float, radius: float, body_radius: float) -> Coefficients:
    def reading(gm: float, radius: float) -> Coefficients:
        unit = "m" if radius > body_radius / math.sqrt(1000) else "km"
        found = Coefficients(format, gm * metres_in(unit) ** 3, radius * metres_in(unit))
        found.notes.append(f"header read as GM {gm:g} {unit}³/s² and radius {radius:g} {unit}")
        return found

    found, swapped = reading(gm, radius), reading(radius, gm)
    swapped.notes[0] += ", not in the usual order, to fit the shape"
    found.swapped = swapped
    return found


def _icgem_header(rows: Rows) -> tuple[Coefficients, _Promise]:
    keys: dict[str, tuple[str, int]] = {}
    bare: dict[str, set[str]] = {}
    while (row := rows.pop().lower()) and not _END_OF_HEAD.match(row):
        word, value, *more = [*row.split(), ""]
        if word.startswith("begin_of_head") and not value.isalpha():  # free text came before it
            keys, bare = {}, {}
        elif (match := _KEYWORD.fullmatch(word)) and value:
            # Free text may stand anywhere. A keyword and one value counts before a longer line,
            # and that only if its second word could be the value.
            key = match[1] or match[2]
            fits = "normali" in value if key == "norm" else is_numeric(value)
            if more == [""]:
                bare.setdefault(key, set()).add(value)
            if more == [""] or (fits and key not in bare):
                keys[key] = value, rows.line
    for key, values in bare.items():
        if len(values) > 1:
            raise FileError(rows.path, f"gives two values of {key}: keep one", keys[key][1])
    product, line = keys.get("product_type", ("gravity", 0))
    if "gravity" not in product:
        raise FileError(rows.path, f"has product_type {shown(product)}: give a gravity_field", line)

    def number(key: str) -> float:
        if key not in keys:
            return 0.0
        return float(parse(rows.path, [keys[key][0]], np.array([keys[key][1]])).values[0])

    norm, line = keys.get("norm", ("fully_normalized", 0))
    if norm not in ("fully_normalized", "unnormalized"):
        problem = f"norm is {shown(norm)}: give fully_normalized or unnormalized"
        raise FileError(rows.path, problem, line)
    found = Coefficients("ICGEM", number("gravity_constant"), number("radius"))
    return found, _Promise(norm == "fully_normalized", number("max_degree"))


def _icgem_rows(rows: Rows, notes: list[str]) -> Iterator[Block]:
    """The static field: degree, order, C and S.

    ICGEM 2.0 gives a term once for each span of time, which ends its row. The latest is taken.
    """
    spans: dict[tuple[str, ...], tuple[list[float], int, str]] = {}
    for texts, lines in rows.blocks():
        kept = {}
        for row, line in zip(texts, lines, strict=True):
            key, *words = row.lower().split()
            term = " ".join(words[:4])
            if key == "gfct" and len(words) > 5 and all(map(_DATE.fullmatch, words[-2:])):
                entry = [float(date) for date in words[-2:]], line, term
                spans[tuple(words[:2])] = max(entry, spans.get(tuple(words[:2]), entry))
            elif key in ("gfc", "gfct"):
                kept[line] = term
            elif key not in _TIME_VARIABLE:
                raise FileError(rows.path, f"expected a gfc row, found {shown(row)}", int(line))
            elif not notes:
                notes.append("trends and periodic terms left out")
        yield list(kept.values()), np.array(list(kept), np.int64)
    latest = {line: term for _, line, term in spans.values()}
    yield list(latest.values()), np.array(list(latest), np.int64)


def _fill(found: Coefficients, promise: _Promise, rows: Rows, blocks: Iterator[Block]) -> None:
    tables = np.zeros((2, MAX_DEGREE + 1, MAX_DEGREE + 1))
    tables[0, 0, 0] = 1
    seen = set()
    count = 0
    top_order: dict[int, int] = {}
    for block in blocks:
        table = parse(rows.path, *block)
        table.require_even()
        n, m, c, s = table.columns(0, 4).T
        whole = (n % 1 == 0) & (m % 1 == 0) & (m >= 0) & (m <= n) & (n < 1e5)
        table.refuse(~whole, "should start with a degree, then an order from 0 to that degree")
        scaled = (n == 0) & (np.abs(c - 1) > 1e-3) & (c != 0)
        table.refuse(scaled, "has degree 0, so C should be 1: is this a shape's series?")
        count += len(table)
        for index, (degree, order) in enumerate(zip(map(int, n), map(int, m), strict=True)):
            top_order[degree] = max(order, top_order.get(degree, 0))
            if 0 < degree <= MAX_DEGREE:
                if (degree, order) in seen:
                    problem = f"degree {degree}, order {order} is given twice: keep one"
                    raise FileError(rows.path, problem, int(table.lines[index]))
                seen.add((degree, order))
                scale = 1.0 if promise.normalised else _normaliser(degree, order)
                tables[:, degree, order] = float(c[index]) * scale, float(s[index]) * scale
    last = max(top_order, default=-1)
    # A field that is complete in one degree is complete in the next, bar the simplest ones.
    order = top_order.get(last - 1, 0)
    stops_early = last < 2 or top_order[last] < (last if order == last - 1 > 2 else order)
    if stops_early or last < promise.degree or count < promise.rows:
        raise rows.error(f"is cut short: it ends after {count} coefficient rows")
    top = min(last, MAX_DEGREE)
    if absent := sum((n, m) not in seen for n in range(2, top + 1) for m in range(n + 1)):
        found.notes.append(f"{absent} terms that it does not list taken as 0")
    if last > MAX_DEGREE:
        found.notes.append(f"degrees above {MAX_DEGREE} left out, of {last}")
    found.cosine, found.sine = tables[:, : last + 1, : last + 1]


def _normaliser(n: int, m: int) -> float:
    return math.sqrt(math.factorial(n + m) / math.factorial(n - m) / (2 * n + 1) / (2 if m else 1))


def _fortran(number: str) -> float:
    return float(number.lower().replace("d", "e"))
