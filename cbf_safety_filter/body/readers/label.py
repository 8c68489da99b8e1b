"""PDS labels, beside a file or at its head, and what their keywords say of it."""

import re
from pathlib import Path

from cbf_safety_filter.body.text import FilePath, read_text

_PROSE = re.compile(
    r'\b\w{0,40}(?:DESC|DESCRIPTION|NOTE)\s{0,80}=\s{0,80}"[^"]*"|/\*.*|<!--[^<]*'
    r"|<(?:description|comment)>[^<]*"
)
_COLUMN = re.compile(r"\bOBJECT\s{0,80}=\s{0,80}\"?COLUMN\b|<Field_(?:Character|Delimited)>")
_RESCALING = re.compile(
    r"\b(SCALING_FACTOR|OFFSET|scaling_factor|value_offset)\s{0,80}[=>]\s{0,80}\"?"
    r"([-+]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:[eE][-+]?\d{1,3})?)"
)
_POINTER = re.compile(r"(?:\^\w{1,40}\s{0,80}=[\s(]{0,80}\"|<file_name>)([^\"<\n]{1,200})")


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
                described = {suffix(name) for name in _POINTER.findall(without_prose(text))}
                if not described or suffix(path) in described:
                    return label.name, text
    return "", ""


def without_prose(label: str) -> str:
    """A label's keywords and values, less its descriptions, notes and comments."""
    return _PROSE.sub("", label)


def stated_columns(label: str) -> list[tuple[str, str]]:
    """The name and unit of each column, in a PDS3 or a PDS4 label."""

    def value(key: str, column: str) -> str:
        match = re.search(rf'(?:\b{key}\s{{0,80}}=\s{{0,80}}"?|<{key}>)([^"<\n]*)', column, re.I)
        return match[1].strip() if match else ""

    columns = _COLUMN.split(without_prose(label))[1:]
    return [(value("name", part), value("unit", part)) for part in columns]


def rescaling(label: str) -> str:
    """The keyword by which a label says that a table's numbers are not its values, if any."""
    for key, number in _RESCALING.findall(without_prose(label)):
        if float(number) != ("factor" in key.lower()):
            return key
    return ""


def stated_rows(label: str, table: str) -> int | None:
    """The ROWS of the PDS3 table whose name matches the pattern ``table``."""
    label = without_prose(label)
    start = re.search(rf"\bOBJECT\s{{0,80}}=\s{{0,80}}(?:{table})\b", label)
    rows = start and re.search(r"\bROWS\s{0,80}=\s{0,80}(\d{1,18})", label[start.end() :])
    return int(rows[1]) if rows else None
