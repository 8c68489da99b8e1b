"""A campaign's folder: its plan in ``campaign.json``, and a row a flight in ``flights.csv``.

Rows are appended and synced one by one, so a kill costs at most the flights in the air.
"""

import contextlib
import csv
import fcntl
import io
import json
import math
import os
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from cbf_safety_filter.body.text import read_text
from cbf_safety_filter.errors import FileError, writing
from cbf_safety_filter.files import replacing
from cbf_safety_filter.settings.parameters import Parameters

FORMAT = "cbf_safety_filter campaign"
VERSION = 5
PLAN_FILE, ROWS_FILE = "campaign.json", "flights.csv"
_DIGESTED = ("shape", "room", "shape_units", "moon_shape", "gravity_file")
_Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Plan:
    """Everything that decides a campaign's rows.

    Attributes:
        settings: the node's parameters.
        body: a digest of the shapes and the gravity file, which may move but not change.
        release: the version of the package that flies it; empty where it was not recorded.
        error_scale: how many times its declared bound each of the plant's errors is.
    """

    settings: Mapping[str, Any]
    body: str
    flights: int
    seed: int
    planners: tuple[str, ...]
    filtered: bool
    kinds: tuple[str, ...] = ("near",)  # all that version 1 flew
    release: str = ""
    error_scale: float = 1.0

    def parameters(self) -> Parameters:
        return Parameters.from_mapping(self.settings)

    def differences(self, other: "Plan") -> list[str]:
        """What ``other`` would fly differently, in words."""
        mine, theirs = self._facts(), other._facts()
        changed = (key for key in {**mine, **theirs} if mine.get(key) != theirs.get(key))
        return [
            "another shape or gravity file"
            if key == "body"
            else f"{key} {mine.get(key)}, not {theirs.get(key)}"
            for key in changed
        ]

    def _facts(self) -> dict[str, Any]:
        facts = json.loads(json.dumps(asdict(self)))
        facts.update(facts.pop("settings"))
        return {k: v for k, v in facts.items() if k not in _DIGESTED}


@dataclass(frozen=True)
class Row:
    """One flight. docs/guides/campaigns.md describes the columns."""

    seed: int
    planner: str
    aim: str
    oriented: bool
    x: float
    y: float
    z: float
    vx: float
    vy: float
    vz: float
    steps: int
    outcome: str
    closest: float
    closest_time: float
    thrust_share: float
    delta_v: float
    changed_share: float
    uncertified_steps: int
    violation: bool
    # A file may lack these, and any that follow them.
    kind: str = "near"
    eased: int = 0
    fast: bool = False
    fault_time: float = 0.0
    retreat_delta_v: float = 0.0
    contacts: int = 0
    contact_speed: float = 0.0
    contact_miss: float = 0.0
    contact_east: float = 0.0
    contact_north: float = 0.0
    at_moon: bool = False
    moon_closest: float = math.inf
    craft: int = 1
    separation: float = math.inf
    wall_closest: float = math.inf
    body_closest: float = math.inf
    speed_share: float = 0.0
    unfired: int = 0
    burnt: float = 0.0
    overspent: bool = False

    @property
    def tightest(self) -> float:
        """The least distance that is held to one standoff: to a surface, or halfway to a craft."""
        return min(self.closest, self.separation / 2)


# The columns of the least distance to one kind of thing, and that thing.
DISTANCES = {
    "moon_closest": "the moon",
    "wall_closest": "a wall",
    "body_closest": "the body",
    "separation": "another craft",
}
_HEADER = [spec.name for spec in fields(Row)]
_NEEDED = sum(spec.default is MISSING for spec in fields(Row))


@dataclass(frozen=True)
class Results:
    """A campaign's plan and the rows that it has so far, in the order of their seeds."""

    plan: Plan
    rows: tuple[Row, ...]

    @property
    def violations(self) -> tuple[Row, ...]:
        """Flights that broke a promise, or broke the filter."""
        return tuple(row for row in self.rows if row.violation)

    def by_kind(self) -> dict[str, "Results"]:
        """The rows of each kind of flight, in the order of first flights."""
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row.kind, []).append(row)
        return {name: Results(self.plan, tuple(rows)) for name, rows in groups.items()}

    @property
    def least_closest(self) -> float:
        """The closest approach of all, m."""
        return min(self._closest(), default=math.nan)

    @property
    def median_closest(self) -> float:
        """The median of the flights' closest approaches, m."""
        return statistics.median(self._closest() or [math.nan])

    @property
    def craft(self) -> str:
        """How many fly at once, in words."""
        counts = [row.craft for row in self.rows]
        return " to ".join(map(str, sorted({min(counts), max(counts)})))

    def least(self, column: str) -> Row | None:
        """The row with the least of this distance. None if no flight measured it."""
        measured = (row for row in self.rows if getattr(row, column) < math.inf)
        return min(measured, key=lambda row: getattr(row, column), default=None)

    @property
    def top_speed(self) -> float:
        """Of any start, m/s: over the ground or in inertial space, whichever is less."""
        spin = self.plan.settings.get("spin_rate", 0.0)
        return max(start_speed(spin, (r.x, r.y, r.z), (r.vx, r.vy, r.vz)) for r in self.rows)

    def _closest(self) -> list[float]:
        return [row.closest for row in self.rows if not math.isnan(row.closest)]


def start_speed(spin_rate: float, position: Sequence[float], velocity: Sequence[float]) -> float:
    """The lesser of the speed over the ground and the inertial speed."""
    (x, y, _), (vx, vy, vz) = position, velocity
    return min(math.hypot(vx, vy, vz), math.hypot(vx - spin_rate * y, vy + spin_rate * x, vz))


def is_campaign(path: _Path) -> bool:
    """Whether ``path`` is a campaign's folder, or one of its two files."""
    return os.path.isfile(folder_of(path) / PLAN_FILE)


def read_results(path: _Path) -> Results:
    """Read a campaign, finished or not, from its folder or either of its files."""
    folder = folder_of(path)
    return Results(_read_plan(folder / PLAN_FILE), _read_rows(folder / ROWS_FILE))


@contextlib.contextmanager
def recording(folder: _Path, plan: Plan) -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    """Start or resume ``plan`` in ``folder``. Gives the rows so far, and a way to add one."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise FileError(folder, f"cannot be the results folder: {error.strerror}") from error
    try:
        # Some network file systems have no locks; a campaign there runs unguarded.
        with contextlib.suppress(OSError):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FileError(folder, "is in use by another campaign; wait for it") from None
        rows = _resume(folder, plan)
        _replace(folder / ROWS_FILE, _lines([_HEADER, *map(astuple, rows)]))

        def add(row: Row) -> None:
            with writing(folder / ROWS_FILE):
                _append(folder / ROWS_FILE, _lines([astuple(row)]))
            rows.append(row)

        yield rows, add
        rows.sort(key=lambda row: row.seed)
        _replace(folder / ROWS_FILE, _lines([_HEADER, *map(astuple, rows)]))
    finally:
        os.close(lock)


def _resume(folder: Path, plan: Plan) -> list[Row]:
    if (folder / PLAN_FILE).exists():
        earlier = read_results(folder)
        if earlier.plan.release != plan.release:
            raise FileError(
                folder,
                f"was flown by another release ({earlier.plan.release or 'before 0.4'}), whose "
                f"flights are not mixed with those of {plan.release}: `report` shows what it "
                "has, and --output flies it anew in another folder",
            )
        if differences := earlier.plan.differences(plan):
            raise FileError(
                folder,
                f"holds a different campaign ({'; '.join(differences)}): "
                "choose another folder with --output, or delete this one",
            )
        rows = list(earlier.rows)
    elif (folder / ROWS_FILE).exists():
        raise FileError(
            folder, f"has a {ROWS_FILE} but no {PLAN_FILE}: choose another with --output"
        )
    else:
        rows = []
    header = {"format": FORMAT, "version": VERSION, **asdict(plan)}
    _replace(folder / PLAN_FILE, json.dumps(header, indent=2) + "\n")
    return rows


def folder_of(path: _Path) -> Path:
    """The folder, given it or one of its two files."""
    return Path(path).parent if Path(path).name in (PLAN_FILE, ROWS_FILE) else Path(path)


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _replace(path: Path, text: str) -> None:
    # Whatever was there has been read as this campaign's, or has been refused.
    with replacing(path, force=True) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def _append(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def _read_plan(path: Path) -> Plan:
    text = read_text(path, 1 << 20)
    try:
        header = json.loads(text)
        if header.pop("format") != FORMAT:
            raise ValueError("it has another format")
        if (version := header.pop("version")) > VERSION:
            raise FileError(
                path,
                f"is a campaign of version {version}, and this release reads up to {VERSION}; "
                "upgrade cbf_safety_filter",
            )
        lists = {key: tuple(map(str, header[key])) for key in {"planners", "kinds"} & set(header)}
        plan = Plan(**{**header, **lists})
        values = plan.settings, plan.body, plan.flights, plan.seed, plan.filtered
        if (*map(type, values), type(plan.error_scale)) != (dict, str, int, int, bool, float):
            raise ValueError("a value has the wrong type")
        return plan
    except FileError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise FileError(
            path, f"is not a campaign's plan ({error}); restore it, or fly into a new folder"
        ) from error


def _read_rows(path: Path) -> tuple[Row, ...]:
    if not path.exists():
        return ()
    lines = read_text(path).splitlines(keepends=True)
    rows: dict[int, Row] = {}
    remedy = "delete that line to fly it again"
    header = [name.strip(' "\n') for name in lines[0].split(",")]
    if header != _HEADER[: max(len(header), _NEEDED)]:
        raise FileError(
            path,
            f"starts {lines[0].strip()[:40]!r}, not with the comma-separated columns that were "
            "written. If a spreadsheet saved over it, restore it, or delete it to fly again",
            1,
        )
    for number, line in enumerate(lines[1:], start=2):
        if not line.strip(" ,\n"):
            continue
        try:
            texts = next(csv.reader([line], skipinitialspace=True))
            cells = zip(fields(Row)[: len(header)], texts, strict=True)
            row = Row(*(_parse(spec.type, cell.strip()) for spec, cell in cells))
        except (csv.Error, KeyError, ValueError):
            if not line.endswith("\n"):
                break  # cut short by a kill
            raise FileError(path, f"is not a flight's row; {remedy}", number) from None
        if rows.setdefault(row.seed, row) is not row:
            raise FileError(path, f"repeats the seed {row.seed}; delete one of the two", number)
    return tuple(rows[seed] for seed in sorted(rows))


def _parse(kind: Any, text: str) -> Any:
    return {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
