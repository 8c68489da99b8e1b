"""Building HTML in which text stays text, and the one-file document round it."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter import __version__
from cbf_safety_filter.errors import require
from cbf_safety_filter.files import Kind, replacing
from cbf_safety_filter.report import facts
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.settings.parameters import Parameters

_ASSETS = Path(__file__).parent / "assets"
# The browser itself then refuses any request. Plotly's WebGL code needs eval.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)
_DOCTYPE = "<!doctype html>\n"
_FOOTER = re.compile(rb"<footer>cbf_safety_filter \S+ Research software")
_COLOURS = (
    "BACKGROUND",
    "PANEL",
    "GRID",
    "TEXT",
    "FAINT",
    "GOOD",
    "WARNING",
    "BAD",
    "LINE",
    "NOMINAL",
)


class Html(str):
    """Finished markup. ``tag`` escapes everything else."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element. A trailing underscore on an attribute is dropped, for ``class_``."""
    pairs = "".join(f' {key.rstrip("_")}="{escape(str(v))}"' for key, v in attributes.items())
    inner = "".join(child if isinstance(child, Html) else escape(str(child)) for child in children)
    closing = "" if name in ("input", "link", "meta") else f"</{name}>"
    return Html(f"<{name}{pairs}>{inner}{closing}")


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("tr", *(tag("th", text) for text in heads))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body), class_="scroll")


def card(title: str, *children: object, **attributes: object) -> Html:
    return tag("section", tag("h2", title), *children, class_="card", **attributes)


def banner(
    verdict: str, colour: str, about: str, figures: Mapping[str, str], notes: Iterable[str] = ()
) -> Html:
    tiles = (tag("div", tag("b", value), name) for name, value in figures.items())
    return tag(
        "header",
        tag("div", tag("h1", verdict, style=f"color:{colour}"), tag("p", about)),
        tag("div", *tiles, class_="tiles"),
        *(tag("p", note, class_="note") for note in notes),
    )


def settings_card(settings: Mapping[str, Any], title: str = "Settings") -> Html:
    """Every setting with its unit and meaning. Those at their default are folded away."""
    specs = {**FilterConfig.__dataclass_fields__, **Parameters.__dataclass_fields__}
    chosen: list[Sequence[object]] = []
    usual: list[Sequence[object]] = []
    for name, value in settings.items():
        about = specs[name].metadata if name in specs else {}
        default = name in specs and name not in ("shape", "standoff", "period")
        shown = f"{value:.10g}" if isinstance(value, float) else str(value)
        row = name, f"{shown} {about.get('unit', '')}", tag("small", about.get("description", ""))
        plain = tuple(value) if isinstance(value, list) else value
        (usual if default and plain == specs[name].default else chosen).append(row)
    heads = ("name", "value", "meaning")
    folded = tag("details", tag("summary", f"{len(usual)} at their defaults"), table(heads, usual))
    return card(title, table(heads, chosen), folded if usual else "", id="settings")


def numbers(values: ArrayLike, digits: int = 7) -> list[float | None]:
    """Short numbers for the page's script; None where unknown."""
    flat = np.asarray(values, dtype=np.float64).ravel()
    finite = np.isfinite(flat)
    return [float(f"{x:.{digits}g}") if ok else None for x, ok in zip(flat, finite, strict=True)]


def _is_report(file: BinaryIO) -> bool:
    return file.read(len(_DOCTYPE)) == _DOCTYPE.encode() and bool(_FOOTER.search(file.read()))


REPORT = Kind("a report of cbf_safety_filter's", _is_report)


def write_document(
    path: str | os.PathLike[str],
    title: str,
    body: Iterable[Html],
    data: Mapping[str, Any],
    force: bool,
) -> None:
    """Write the page. Each key of ``data`` names the script in ``assets/`` that draws it."""
    colours = {name.lower(): getattr(facts, name) for name in _COLOURS}
    variables = "".join(f"--{name}:{value};" for name, value in colours.items())
    # With no "<" in it, nothing in the data can end its script element.
    stored = json.dumps({**data, "colours": colours}, separators=(",", ":"), allow_nan=False)
    scripts = [require("plotly.offline", "sim").get_plotlyjs()]
    scripts += [_asset(f"{name}.js") for name in ("common", *data)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Html(f":root{{{variables}}}\n{_asset('page.css')}")),
    )
    page = tag(
        "body",
        *body,
        tag("footer", f"cbf_safety_filter {__version__}. Research software, not flight-certified."),
        tag("script", Html(stored.replace("<", "\\u003c")), type="application/json", id="data"),
        *(tag("script", Html(script)) for script in scripts),
    )
    text = _DOCTYPE + tag("html", head, page, lang="en")
    with replacing(path, REPORT, force=force) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
