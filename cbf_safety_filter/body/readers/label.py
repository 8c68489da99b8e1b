"""PDS labels, beside a file or at its head, and what they say of it."""

import re
from pathlib import Path

from cbf_safety_filter.body.text import FilePath, read_text

METRES = {"m": 1.0, "km": 1000.0}
LENGTH = r"(km|m|(?:kilo)?met(?:er|re)s?)\b"

_STATED_UNIT = re.compile(
    rf"\bunits?\b[\s=:>\"']{{1,80}}(?:(?:are|is|in) ){{0,2}}{LENGTH}(?![/^*]| per\b)", re.IGNORECASE
)
_POINTER = re.compile(r"(?:\^\w{1,40}\s{0,80}=[\s(]{0,80}\"|<file_name>)([^\"<\n]{1,200})")


def unit_name(word: str) -> str | None:
    """The key of ``METRES`` that ``word`` spells, if any."""
    word = word.strip().lower()
    return ("km" if word[0] == "k" else "m") if re.fullmatch(LENGTH, word) else None


def plain_path(path: FilePath) -> Path:
    """The path without any ".gz"."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def suffix(path: FilePath) -> str:
    return plain_path(path).suffix.lower()


def find_label(path: FilePath) -> tuple[str, str]:
    """The name and text of the label beside ``path``, or two empty strings."""
    plain = plain_path(path)
    for stem in dict.fromkeys([plain.stem, plain.stem.lower(), plain.stem.upper()]):
        for ending in (".lbl", ".LBL", ".lbl.gz", ".LBL.GZ", ".xml", ".XML", ".lblx"):
            label = plain.parent / (stem + ending)
            if label != Path(path) and label.is_file():
                text = read_text(label)
                # The label of a table says nothing of a converted copy that shares its stem.
                described = {suffix(name) for name in _POINTER.findall(text)}
                if not described or suffix(path) in described:
                    return label.name, text
    return "", ""


def stated_units(label: str) -> set[str]:
    """The units of length that a label, or a file's comments, state."""
    return {"km" if word[0] in "kK" else "m" for word in _STATED_UNIT.findall(label)}


def stated_rows(label: str, table: str) -> int | None:
    """The ROWS of the PDS3 table whose name matches the pattern ``table``."""
    start = re.search(rf"\bOBJECT\s{{0,80}}=\s{{0,80}}(?:{table})\b", label)
    rows = start and re.search(r"\bROWS\s{0,80}=\s{0,80}(\d{1,18})", label[start.end() :])
    return int(rows[1]) if rows else None
