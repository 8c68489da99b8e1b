"""The record of a flight of any number of craft, and its file: a NumPy ``.npz`` with no pickle."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import FileError, StateError
from cbf_safety_filter.files import Kind, replacing
from cbf_safety_filter.sim.contact import Contact

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import Funnel

FORMAT = "cbf_safety_filter flight log"
VERSION = 4
UNFILTERED = "unfiltered"  # the mode of a step that no filter saw
OBSERVED = "observed"  # the mode of a craft of which only the odometry is known
CLOSED = "closed"  # the site_state of a step with no funnel in force
_MAX_BYTES = 8 << 30  # decompressed; some 40 million steps

# Type, shape of one row, and the value of a step that does not give it (None: it must).
_COLUMNS: dict[str, tuple[type, tuple[int, ...], Any]] = {
    "time": (np.float64, (), None),
    "position": (np.float64, (3,), None),
    "velocity": (np.float64, (3,), None),
    "nominal": (np.float64, (3,), None),
    "command": (np.float64, (3,), None),
    "mode": (np.str_, (), UNFILTERED),
    "certified": (np.bool_, (), False),
    "clearance": (np.float64, (), math.nan),
    "closest": (np.float64, (), math.nan),
    "barrier": (np.float64, (), math.nan),
    "step_time": (np.float64, (), math.nan),
    "attitude": (np.float64, (4,), (0.0, 0.0, 0.0, 1.0)),
    "site_state": (np.str_, (), CLOSED),
    "closest_outside": (np.float64, (), math.nan),
    "fuel": (np.float64, (), math.nan),
    "reserve": (np.float64, (), math.nan),
    "moon_position": (np.float64, (3,), (math.nan,) * 3),
    "moon_attitude": (np.float64, (4,), (math.nan,) * 4),
    "moon_clearance": (np.float64, (), math.nan),
    "separation": (np.float64, (), math.nan),
    "torque": (np.float64, (3,), (math.nan,) * 3),
    "burnt": (np.float64, (), math.nan),
    "drift_time": (np.float64, (), math.nan),
}
# A file has each group only if its flight had that: a tank, a moon, several craft, and so on.
_GROUPS = (
    ("fuel", "reserve"),
    ("moon_position", "moon_attitude", "moon_clearance"),
    ("separation",),
    ("torque",),
    ("burnt",),
    ("drift_time",),
)
_OPTIONAL = [name for group in _GROUPS for name in group]
_OF_A_SITE = ("site_state", "closest_outside")  # since version 2
_TABLE_MEMBERS = ["paths.npy", "certified.npy"]  # of the file that table_log.py reads
_NOT_GIVEN: Any = None


@dataclass(frozen=True)
class Summary:
    """A flight's figures, over all its craft. One that the log cannot give is NaN."""

    steps: int
    duration: float  # s, first step to last
    closest: float  # m from the surface, between samples too
    closest_time: float  # s, of the step in whose period that happened
    peak_thrust: float  # m/s², on any one axis
    delta_v: float  # m/s, from the length of the command
    changed_share: float  # of steps whose command differs from the nominal one
    uncertified_steps: int
    step_time_median: float  # s
    step_time_p99: float
    step_time_max: float
    closest_outside: float = math.nan  # m; as closest, but leaving out what lay in a funnel
    separation: float = math.inf  # m between any two craft, between samples too


@dataclass(frozen=True, eq=False)
class FlightLog:
    """One row for each step of a craft's filter. SI units; NaN marks a figure that is not known.

    Judged distances are those of a ball of the ``craft_radius`` in ``settings``.

    Attributes:
        time: (n,) when the step ran.
        position, velocity: (n, 3) in the body-fixed frame.
        nominal, command: (n, 3) thrust asked for and sent, m/s² in the craft's axes.
        mode: (n,) text: a ``Mode``, ``"unfiltered"``, or a state of the node.
        certified: (n,) whether the guarantee covered the command.
        clearance: (n,) judged distance to the surface at ``time``.
        closest: (n,) least judged distance from this step until the next.
        barrier: (n,) the filter's least barrier, m.
        step_time: (n,) seconds that the filter took.
        attitude: (n, 4) quaternion (x, y, z, w) from the craft's axes to the body-fixed frame.
        settings: plain values under the node's parameter names; ``shape`` and ``shape_units``
            are the arguments of ``load_shape``.
        outcome: ``"completed"``, ``"impact"`` or ``"interrupted"``. A touch is no impact.
        site_state: (n,) ``"closed"``, ``"open"`` or ``"leaving"``, from this step until the next.
        closest_outside: (n,) as ``closest``, of the path outside the funnel: inf if it is all
            inside, and NaN while the site is closed.
        funnel: that of the last site that was open.
        contacts: each meeting with the ground, in turn.
        fuel, reserve: (n,) the Δv in the tank, and the most that leaving costs, m/s. ``fuel`` is
            the filter's account, or the plant's where the filter keeps none.
        moon_position: (n, 3) the moon's true origin, in the body-fixed frame.
        moon_attitude: (n, 4) quaternion from the moon's own axes to that frame.
        moon_clearance: (n,) judged distance to the moon alone. The other distances count both.
        separation: (n,) least judged distance to any other craft, from this step until the next.
        torque: (n, 3) what attitude control asked for, N·m in the craft's axes.
        burnt: (n,) the Δv that the plant's thrusters have burnt by ``time``, m/s.
        drift_time: (n,) with ``passive_time``, that of each step's result, s.
        name: the craft's, if there are several.
        others: the other craft of the same flight. They share its settings and its outcome.
    """

    time: Array
    position: Array
    velocity: Array
    nominal: Array
    command: Array
    mode: NDArray[np.str_] = _NOT_GIVEN
    certified: NDArray[np.bool_] = _NOT_GIVEN
    clearance: Array = _NOT_GIVEN
    closest: Array = _NOT_GIVEN
    barrier: Array = _NOT_GIVEN
    step_time: Array = _NOT_GIVEN
    attitude: Array = _NOT_GIVEN
    settings: Mapping[str, Any] = field(default_factory=dict)
    outcome: str = "completed"
    site_state: NDArray[np.str_] = _NOT_GIVEN
    closest_outside: Array = _NOT_GIVEN
    funnel: "Funnel | None" = None
    contacts: tuple[Contact, ...] = ()
    fuel: Array = _NOT_GIVEN
    reserve: Array = _NOT_GIVEN
    moon_position: Array = _NOT_GIVEN
    moon_attitude: Array = _NOT_GIVEN
    moon_clearance: Array = _NOT_GIVEN
    separation: Array = _NOT_GIVEN
    name: str = ""
    others: tuple["FlightLog", ...] = ()
    torque: Array = _NOT_GIVEN
    burnt: Array = _NOT_GIVEN
    drift_time: Array = _NOT_GIVEN

    def __post_init__(self) -> None:
        steps = np.size(self.time)
        for name, (kind, row, default) in _COLUMNS.items():
            given = getattr(self, name)
            # A column that says nothing is made anew, so a log can be cut short without minding it.
            is_idle = name in _OF_A_SITE and self.funnel is None
            is_idle |= name in _OPTIONAL and bool(np.isnan(np.asarray(given, float)).all())
            if default is not None and (given is None or is_idle):
                object.__setattr__(self, name, np.full((steps, *row), default))
            column: NDArray[Any] = np.asarray(getattr(self, name), dtype=kind)
            if steps == column.size == 0:
                column = column.reshape(0, *row)
            if column.shape != (steps, *row):
                raise StateError(f"shape of {name}", column.shape, f"expected {(steps, *row)}")
            object.__setattr__(self, name, column)

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]], **rest: Any) -> "FlightLog":
        """From each step's values by the names of the columns, and the ``rest`` of the fields.

        A row needs ``time``, ``position``, ``velocity``, ``nominal`` and ``command``.
        """
        columns: dict[str, Any] = {
            name: [row[name] if default is None else row.get(name, default) for row in rows]
            for name, (_, _, default) in _COLUMNS.items()
        }
        return cls(**columns, **rest)

    @staticmethod
    def together(fleet: Sequence["FlightLog"]) -> "FlightLog":
        """The log of the first craft, with the rest as its ``others``."""
        first, *others = (replace(log, others=()) if log.others else log for log in fleet)
        return replace(first, others=tuple(others)) if others else first

    def __len__(self) -> int:
        return len(self.time)

    @property
    def fleet(self) -> tuple["FlightLog", ...]:
        """This craft, and then the others."""
        return self, *self.others

    def of_all(self, column: str) -> NDArray[Any]:
        """A column's rows, of one craft after another."""
        return np.concatenate([getattr(craft, column) for craft in self.fleet])

    @property
    def has_moon(self) -> bool:
        return not np.isnan(self.moon_position).all()

    @property
    def has_drift(self) -> bool:
        return bool(np.isfinite(self.drift_time).any())

    def kept(self) -> Array:
        """For each step, the least distance to the surface where the standoff applied."""
        least = np.fmin(self.closest, self.clearance)
        return np.where(self.site_state == CLOSED, least, self.closest_outside)

    def summary(self) -> Summary:
        """The figures by which a flight is judged."""
        if len(self) == 0:
            nan = math.nan
            return Summary(0, 0.0, nan, nan, 0.0, 0.0, 0.0, 0, nan, nan, nan)
        time, least = self.of_all("time"), np.fmin(self.of_all("closest"), self.of_all("clearance"))
        known = bool(np.isfinite(least).any())
        worst = int(np.nanargmin(least)) if known else 0
        timed = self.of_all("step_time")
        timed = timed[np.isfinite(timed)]
        median, p99, most = np.percentile(timed, [50, 99, 100]) if len(timed) else [math.nan] * 3
        stepped = self.of_all("mode") != OBSERVED
        command, nominal = self.of_all("command")[stepped], self.of_all("nominal")[stepped]
        held = np.concatenate([_held(craft.time) for craft in self.fleet])[stepped]
        changed = math.nan if np.isnan(nominal).all() else (command != nominal).any(axis=1).mean()
        return Summary(
            steps=int(stepped.sum()),
            duration=float(self.time[-1] - self.time[0]),
            closest=float(least[worst]),
            closest_time=float(time[worst]) if known else math.nan,
            peak_thrust=float(np.abs(command).max(initial=0.0)),
            delta_v=float(np.linalg.norm(command, axis=1) @ held),
            changed_share=float(changed),
            uncertified_steps=int((~self.of_all("certified")[stepped]).sum()),
            step_time_median=float(median),
            step_time_p99=float(p99),
            step_time_max=float(most),
            closest_outside=float(np.fmin.reduce(np.concatenate([c.kept() for c in self.fleet]))),
            separation=float(np.fmin.reduce(self.of_all("separation"), initial=math.inf)),
        )

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write to exactly ``path``. Only ``force`` replaces a file that is not a flight log."""
        header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "outcome": self.outcome}
        header |= {"funnel": self.funnel and asdict(self.funnel), "settings": dict(self.settings)}
        first, *others = (
            {"name": craft.name, "contacts": [asdict(contact) for contact in craft.contacts]}
            for craft in self.fleet
        )
        text = json.dumps({**header, **first, "others": others}, default=_plain)
        members = {}
        for number, craft in enumerate(self.fleet):
            idle = [group for group in _GROUPS if np.isnan(getattr(craft, group[0])).all()]
            for name in (name for name in _COLUMNS if not any(name in group for group in idle)):
                members[_prefix(number) + name] = getattr(craft, name)
        with replacing(path, FLIGHT_LOG, force=force) as draft, draft.open("wb") as file:
            np.savez_compressed(file, header=np.array(text), **members)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FlightLog":
        """Read what any release saved. Anything else raises ``FileError``."""
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise FileError(path, f"holds over {_MAX_BYTES >> 30} GiB; not a flight log")
                return cls.together([cls(**fields) for fields in _each_craft(archive, path)])
        except FileError:
            raise
        except OSError as error:
            raise FileError(path, f"cannot read the log: {error.strerror or error}") from error
        except _DAMAGE as error:
            raise FileError(
                path,
                f"is not a whole flight log ({error}); give the .npz that a flight wrote",
            ) from error


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _held(time: Array) -> Array:
    """For how long each step's command acts. The last one is taken to be like the one before."""
    held = np.diff(time).clip(min=0.0)
    return np.append(held, held[-1] if len(held) else 0.0)[: len(time)]


def _prefix(number: int) -> str:
    """Of a craft's members in the file."""
    return f"other{number}_" if number else ""


def _each_craft(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The fields of each craft's log."""
    if archive.namelist() == _TABLE_MEMBERS:
        from cbf_safety_filter.sim.table_log import migrated  # which needs the judge

        return migrated(_member(archive, "paths"), _member(archive, "certified"))
    header = json.loads(str(_member(archive, "header")))
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["version"] > VERSION:
        raise FileError(
            path,
            f"is a flight log of version {header['version']}, and this release reads up to "
            f"{VERSION}; upgrade cbf_safety_filter",
        )
    may_lack = [*_OPTIONAL, *(_OF_A_SITE if header["version"] < 2 else ())]
    fleet = []
    for number, craft in enumerate(map(dict, [header, *header.get("others", ())])):
        fields = {
            name: _member(archive, _prefix(number) + name)
            for name in _COLUMNS
            if name not in may_lack or f"{_prefix(number)}{name}.npy" in archive.namelist()
        }
        fields |= {"settings": dict(header["settings"]), "outcome": str(header["outcome"])}
        fields |= {
            "funnel": stored_funnel(header.get("funnel")),
            "name": str(craft.get("name", "")),
        }
        fleet.append(fields | {"contacts": tuple(map(_contact, craft.get("contacts", ())))})
    return fleet


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _is_log(file: BinaryIO) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            if archive.namelist() == _TABLE_MEMBERS:
                return True
            return bool(json.loads(str(_member(archive, "header")))["format"] == FORMAT)
    except _DAMAGE:
        return False


FLIGHT_LOG = Kind("a flight log", _is_log)


def _numbers(value: Any) -> Any:
    """One number, or a tuple of three."""
    if not isinstance(value, list):
        return float(value)
    x, y, z = map(float, value)
    return x, y, z


def stored_funnel(stored: Any) -> "Funnel | None":
    """From the JSON of its fields."""
    if stored is None:
        return None
    from cbf_safety_filter.safety.model.landing.site import Funnel

    numbers = {name: _numbers(value) for name, value in dict(stored).items()}
    numbers["on_moon"] = bool(numbers.get("on_moon"))
    return Funnel(**numbers)


def _contact(stored: Any) -> Contact:
    place, velocity = (_numbers(list(stored[name])) for name in ("position", "velocity"))
    miss = None if stored["miss"] is None else float(stored["miss"])
    touch, on_moon = bool(stored["touch"]), bool(dict(stored).get("on_moon"))
    return Contact(float(stored["time"]), place, velocity, touch, miss, on_moon)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
