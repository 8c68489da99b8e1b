"""Rows of numbers from a text file, streamed, each with its line number."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.text import FilePath, text_blocks
from cbf_safety_filter.errors import FileError

Block = tuple[list[str], Indices]  # rows of text, and their line numbers

_MEAN_WIDTH = 32  # numbers in a row; keeps memory within what the counts promise
_MAX_TITLE = 1000  # rows
_HEAD = 1 << 16  # characters
_COMMENT = re.compile(r"[#%!].*|/\*.*|^[ \t]*//.*", re.MULTILINE)
_KEYWORD = re.compile(
    r"[#%!][ \t]*(?:units?|scal(?:e|ing)|translate|rotate|longitude)\b.{0,200}", re.IGNORECASE
)
_CONTINUED = re.compile(r"^(?:.*\\\n)+.*", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(\.?\d|(nan|inf)\b)", re.IGNORECASE)
_CELL = re.compile(r'[^\s,;"]+')
_WORD = re.compile(r"[^\W\d_]{2}")
_INNER_COMMA = re.compile(r"\d,\d")
_OTHER_SEPARATOR = re.compile(r"\d[ \t;\"]+[-+.\d]")
_PLAIN = str.maketrans(',;"Dd', "   ee")
_FORTRAN = str.maketrans("Dd", "ee")
_PIECE = re.compile(r".{1,1000000}\S*", re.DOTALL)
# Fixed-width Fortran leaves no space before a minus sign, and no E in a three-digit exponent.
_RUN_TOGETHER = re.compile(r"(?<=\d)-(?=\d*\.)")
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})\b")


def shown(text: str) -> str:
    """A piece of a file, short and printable enough for a one-line message."""
    return repr(text.strip()[:40])


def keyword_lines(text: str) -> str:
    """Each comment that may scale or mirror a body, once. They count wherever they stand."""
    return "".join(f"\n{line}" for line in dict.fromkeys(_KEYWORD.findall(text)))


def is_numeric(row: str) -> bool:
    """Whether a row starts with a number, and not with a word."""
    return bool(_NUMBER.match(row.lstrip(' \t"')))


def cells(row: str) -> list[str]:
    return _CELL.findall(row)


def _is_prose(row: str) -> bool:
    """Whether words follow a row's first cell, as in "433 Eros". A damaged row has few."""
    words = [bool(_WORD.search(cell)) and not is_numeric(cell) for cell in cells(row)[1:]]
    return any(words[:1]) and 2 * sum(words) >= len(words)


@dataclass(frozen=True)
class Table:
    """Rows that may differ in width: all ``values`` in one run, and each row's width and line."""

    path: FilePath
    values: Array
    widths: Indices
    lines: Indices

    @classmethod
    def join(cls, path: FilePath, parts: Sequence["Table"]) -> "Table":
        none = np.empty(0, np.int64)
        return cls(
            path,
            np.concatenate([np.empty(0), *(part.values for part in parts)]),
            np.concatenate([none, *(part.widths for part in parts)]),
            np.concatenate([none, *(part.lines for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def starts(self) -> Indices:
        """Where each row starts in ``values``."""
        return np.cumsum(self.widths) - self.widths

    def columns(self, first: int, count: int) -> Array:
        """(rows, count), from column ``first`` on."""
        self.refuse(self.widths < first + count, f"needs {first + count} numbers: is it cut short?")
        return self.values[self.starts[:, None] + np.arange(first, first + count)]

    def without_first_column(self) -> "Table":
        return Table(self.path, np.delete(self.values, self.starts), self.widths - 1, self.lines)

    def is_numbered(self) -> bool:
        """Whether the first column counts the rows. One that starts to, then stops, is refused."""
        first = self.values[self.starts]
        wrong = first != first[0] + np.arange(len(self))
        if first[0] not in (0, 1) or wrong[:16].any():
            return False
        self.refuse(wrong, "is out of sequence: a row is missing or repeated")
        return True

    def require_even(self) -> None:
        """Refuse a row that is not as wide as most: a value is lost, or two lines are joined."""
        usual = int(np.bincount(self.widths, minlength=1).argmax())
        self.refuse(self.widths != usual, f"should have {usual} numbers, like the other rows")

    def refuse(self, bad_rows: NDArray[np.bool_], problem: str) -> None:
        if bad_rows.any():
            raise FileError(self.path, f"this row {problem}", int(self.lines[bad_rows.argmax()]))

    def refuse_values(self, bad: NDArray[np.bool_], problem: str) -> None:
        """Raise for the first bad value. ``problem`` has ``{}`` where the value goes."""
        if bad.any():
            at = int(bad.argmax())
            line = int(self.lines[np.searchsorted(self.starts, at, "right") - 1])
            raise FileError(self.path, problem.format(f"{self.values[at]:.12g}"), line)


def parse(path: FilePath, rows: list[str], lines: Indices) -> Table:
    """The finite numbers in ``rows``, parted by spaces, commas or semicolons."""
    if not rows:
        return Table.join(path, [])
    text = "\n".join(rows)
    if "," in text:
        for row, line in zip(rows, lines, strict=True):
            if _INNER_COMMA.search(row) and _OTHER_SEPARATOR.search(row):
                problem = f"{shown(row)} has a comma inside a number: write 1.5, not 1,5"
                raise FileError(path, problem, int(line))
    plain = rows
    if any(mark in text for mark in ',;"Dd'):
        plain = text.translate(_PLAIN).split("\n")
    try:
        if not plain[0].strip():
            raise ValueError
        whole = not any(mark in text for mark in ".eEdDnN")  # integers are read twice as fast
        grid = np.loadtxt(plain, np.int64 if whole else np.float64, ndmin=2, comments=None)
        if len(grid) != len(rows):
            raise ValueError
        table = Table(path, grid.ravel().astype(float), np.full(len(grid), grid.shape[1]), lines)
    except (ValueError, OverflowError):
        table = _parse_slowly(path, plain, rows, lines)
    table.refuse_values(~np.isfinite(table.values), "{} is not a finite number")
    return table


def numbers(path: FilePath, text: str, what: str) -> Array:
    """A run of numbers in which line ends mean nothing."""
    parts = [np.empty(0)]
    for piece in _PIECE.finditer(text):  # in pieces: a word takes ten times its number's memory
        try:
            parts.append(np.array(piece[0].translate(_FORTRAN).split(), float))
        except ValueError as error:
            word = shown(str(error).rpartition(": ")[2].strip("'"))
            problem = f"{word} in its {shown(what)} is not a number: is it cut short?"
            raise FileError(path, problem) from None
    return np.concatenate(parts)


def _parse_slowly(path: FilePath, plain: list[str], rows: list[str], lines: Indices) -> Table:
    values: list[float] = []
    widths = []
    for row, original, line in zip(plain, rows, lines, strict=True):
        if "." in row:
            row = _BARE_EXPONENT.sub(r"\1e\2", _RUN_TOGETHER.sub(" -", row))
        words = row.split()
        try:
            values += map(float, words)
        except ValueError:
            hint = ": is it cut short?" if words[-1][-1] in "+-eE" and line == lines[-1] else ""
            raise FileError(
                path, f"expected numbers, found {shown(original)}{hint}", int(line)
            ) from None
        if not words:
            raise FileError(path, "this row has no numbers: is it cut short?", int(line))
        widths.append(len(words))
    return Table(path, np.array(values), np.array(widths), lines)


class Rows:
    """The lines of a text file that are neither blank nor comments, read forward only.

    Attributes:
        head: the start of the text, comments included, and the keyword lines read since.
        line: the number of the last line handed out.
        ends_mid_line: whether the text read so far stops with no newline.
    """

    def __init__(self, stream: BinaryIO, path: FilePath) -> None:
        self.path, self.line, self.head, self.ends_mid_line = path, 0, "", False
        self._blocks = self._read(stream)
        self._rows: list[str] = []
        self._lines: Indices = np.empty(0, np.int64)
        self._at = 0

    @property
    def broken_line(self) -> int | None:
        """The last line's number, if it has no newline."""
        return self.line if self.ends_mid_line else None

    def peek(self) -> str:
        """The next row, or "" at the end."""
        while self._at == len(self._rows):
            block = next(self._blocks, None)
            if block is None:
                return ""
            (self._rows, self._lines), self._at = block, 0
        return self._rows[self._at]

    def pop(self) -> str:
        if row := self.peek():
            self.line = int(self._lines[self._at])
            self._at += 1
        return row

    def skip_title(self, is_data: Callable[[str], object], otherwise: str) -> None:
        """Pass over an attached PDS label, a title or column names."""
        if self.peek().startswith(("PDS_VERSION_ID", "ODL_VERSION_ID", "CCSD3", "NJPL")):
            while self.pop() not in ("END", ""):
                pass
            if not self.peek():
                raise FileError(self.path, "is a PDS label: name the table that it describes")
        for _ in range(_MAX_TITLE):
            if is_data(self.peek()) and not _is_prose(self.peek()):
                return
            self.pop()
        raise FileError(self.path, otherwise)

    def blocks(self, count: int | None = None) -> Iterator[Block]:
        """The next ``count`` rows, or all that are left, as text."""
        while count != 0 and self.peek():
            part = slice(self._at, None if count is None else self._at + count)
            rows, lines = self._rows[part], self._lines[part]
            self._at += len(rows)
            self.line = int(lines[-1])
            count = None if count is None else count - len(rows)
            yield rows, lines

    def take(self, count: int, what: str) -> Table:
        """Exactly ``count`` rows of numbers."""
        parts, allowed = [], _MEAN_WIDTH * count + 100_000
        for block in self.blocks(count):
            parts.append(parse(self.path, *block))
            allowed -= len(parts[-1].values)
            if allowed < 0:
                raise self.error(f"has far more numbers than {count} {what} need")
        table = Table.join(self.path, parts)
        if len(table) < count:
            raise self.error(f"is cut short: it ends after {len(table)} of {count} {what}")
        return table

    def require_end(self, what: str) -> None:
        if row := self.pop():
            raise self.error(f"{shown(row)} follows the last of the {what}: correct the count")

    def error(self, problem: str) -> FileError:
        return FileError(self.path, problem, self.line or None)

    def _read(self, stream: BinaryIO) -> Iterator[Block]:
        first = 1
        for text in text_blocks(stream, self.path):
            self.head = self.head or text[: text.find("\n", _HEAD) + 1 or None]
            if any(mark in text for mark in "#%!*") or "//" in text:
                self.head += keyword_lines(text) if first > 1 or len(text) > _HEAD else ""
                text = _COMMENT.sub("", text)
            self.ends_mid_line = bool(text[text.rfind("\n") + 1 :].strip())
            if "\\\n" in text:
                text = _CONTINUED.sub(_joined, text)
            rows = list(map(str.strip, text.rstrip().split("\n")))
            if all(rows) and "," not in text and ";" not in text:
                yield rows, np.arange(len(rows)) + first
            else:
                kept = [index for index, row in enumerate(rows) if row.strip(",; \t")]
                yield [rows[index] for index in kept], np.array(kept, np.int64) + first
            first += text.count("\n")


def _joined(match: re.Match[str]) -> str:
    """A row continued with backslashes, on one line; blank ones keep the later line numbers."""
    return match[0].replace("\\\n", " ") + "\n" * match[0].count("\n")
