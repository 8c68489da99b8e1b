"""The record of one flight, and its file: a NumPy ``.npz`` with a JSON header and no pickle."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import FileError, StateError
from cbf_safety_filter.files import Kind, replacing
from cbf_safety_filter.sim.contact import Contact

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import Funnel

FORMAT = "cbf_safety_filter flight log"
VERSION = 2
UNFILTERED = "unfiltered"  # the mode of a step that no filter saw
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
}
# A file has these only if its flight had a tank, or a moon.
_OF_A_TANK = ("fuel", "reserve")
_OF_A_MOON = ("moon_position", "moon_attitude", "moon_clearance")
_OPTIONAL = (*_OF_A_TANK, *_OF_A_MOON)
_SINCE_VERSION_2 = ("site_state", "closest_outside")


@dataclass(frozen=True)
class Summary:
    """A flight's figures. One that the log cannot give is NaN."""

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


@dataclass(frozen=True, eq=False)
class FlightLog:
    """One row for each step of the filter. SI units; NaN marks a figure that is not known.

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
    """

    time: Array
    position: Array
    velocity: Array
    nominal: Array
    command: Array
    mode: NDArray[np.str_]
    certified: NDArray[np.bool_]
    clearance: Array
    closest: Array
    barrier: Array
    step_time: Array
    attitude: Array
    settings: Mapping[str, Any] = field(default_factory=dict)
    outcome: str = "completed"
    site_state: NDArray[np.str_] = None  # type: ignore[assignment]
    closest_outside: Array = None  # type: ignore[assignment]
    funnel: "Funnel | None" = None
    contacts: tuple[Contact, ...] = ()
    fuel: Array = None  # type: ignore[assignment]
    reserve: Array = None  # type: ignore[assignment]
    moon_position: Array = None  # type: ignore[assignment]
    moon_attitude: Array = None  # type: ignore[assignment]
    moon_clearance: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        steps = np.size(self.time)
        for name, (kind, row, default) in _COLUMNS.items():
            # With no funnel they say nothing, so a log can be cut short without minding them.
            if name in _SINCE_VERSION_2 and (getattr(self, name) is None or self.funnel is None):
                object.__setattr__(self, name, np.full(steps, default))
            if name in _OPTIONAL and np.isnan(np.asarray(getattr(self, name), float)).all():
                object.__setattr__(self, name, np.full((steps, *row), math.nan))
            column: NDArray[Any] = np.asarray(getattr(self, name), dtype=kind)
            if steps == column.size == 0:
                column = column.reshape(0, *row)
            if column.shape != (steps, *row):
                raise StateError(f"shape of {name}", column.shape, f"expected {(steps, *row)}")
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def has_moon(self) -> bool:
        return not np.isnan(self.moon_position).all()

    def kept(self) -> Array:
        """For each step, the least distance to the surface where the standoff applied."""
        least = np.fmin(self.closest, self.clearance)
        return np.where(self.site_state == CLOSED, least, self.closest_outside)

    def summary(self) -> Summary:
        """The figures by which a flight is judged."""
        if len(self) == 0:
            nan = math.nan
            return Summary(0, 0.0, nan, nan, 0.0, 0.0, 0.0, 0, nan, nan, nan)
        least = np.fmin(self.closest, self.clearance)
        known = bool(np.isfinite(least).any())
        worst = int(np.nanargmin(least)) if known else 0
        timed = self.step_time[np.isfinite(self.step_time)]
        median, p99, most = np.percentile(timed, [50, 99, 100]) if len(timed) else [math.nan] * 3
        held = np.diff(self.time).clip(min=0.0)
        held = np.append(held, held[-1] if len(held) else 0.0)
        return Summary(
            steps=len(self),
            duration=float(self.time[-1] - self.time[0]),
            closest=float(least[worst]),
            closest_time=float(self.time[worst]) if known else math.nan,
            peak_thrust=float(np.abs(self.command).max()),
            delta_v=float(np.linalg.norm(self.command, axis=1) @ held),
            changed_share=float((self.command != self.nominal).any(axis=1).mean()),
            uncertified_steps=int((~self.certified).sum()),
            step_time_median=float(median),
            step_time_p99=float(p99),
            step_time_max=float(most),
            closest_outside=float(np.fmin.reduce(self.kept())),
        )

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write to exactly ``path``. Only ``force`` replaces a file that is not a flight log."""
        header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "outcome": self.outcome}
        header["funnel"] = self.funnel and asdict(self.funnel)
        header["contacts"] = [asdict(contact) for contact in self.contacts]
        text = json.dumps({**header, "settings": dict(self.settings)}, default=_plain)
        absent = [*_OF_A_TANK] if np.isnan(self.fuel).all() else []
        absent += () if self.has_moon else _OF_A_MOON
        columns = {name: getattr(self, name) for name in _COLUMNS if name not in absent}
        with replacing(path, FLIGHT_LOG, force=force) as draft, draft.open("wb") as file:
            np.savez_compressed(file, header=np.array(text), **columns)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FlightLog":
        """Read what ``save`` wrote. Anything else raises ``FileError``."""
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise FileError(path, f"holds over {_MAX_BYTES >> 30} GiB; not a flight log")
                header = json.loads(str(_member(archive, "header")))
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] > VERSION:
                    raise FileError(
                        path,
                        f"is a flight log of version {header['version']}, and this release reads "
                        f"up to {VERSION}; upgrade cbf_safety_filter",
                    )
                absent = [*_SINCE_VERSION_2] if header["version"] < 2 else []
                absent += [name for name in _OPTIONAL if f"{name}.npy" not in archive.namelist()]
                columns = {name: _member(archive, name) for name in _COLUMNS if name not in absent}
            return cls(
                **columns,
                settings=dict(header["settings"]),
                outcome=str(header["outcome"]),
                funnel=stored_funnel(header.get("funnel")),
                contacts=tuple(map(_contact, header.get("contacts", ()))),
            )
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


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _is_log(file: BinaryIO) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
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


class Recorder:
    """Collects steps one at a time, for a ``FlightLog``."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = dict(settings)
        self._columns: dict[str, list[Any]] = {name: [] for name in _COLUMNS}

    def __len__(self) -> int:
        return len(self._columns["time"])

    def add(self, **step: ArrayLike | None) -> None:
        """Add a step, by the names of the log's columns.

        ``time``, ``position``, ``velocity``, ``nominal`` and ``command`` are needed. Others that
        are left out, or None, are recorded as not known.
        """
        needed = (name for name, spec in _COLUMNS.items() if spec[2] is None)
        if wrong := [*(step.keys() - _COLUMNS), *(n for n in needed if step.get(n) is None)]:
            raise TypeError(f"unknown or missing columns: {', '.join(wrong)}")
        for name, (kind, row, default) in _COLUMNS.items():
            value = step.get(name)
            if value is None:
                value = default
            elif row:
                value = np.array(value, dtype=kind)  # the caller may reuse its array
            elif kind is np.str_:
                value = str(value)
            self._columns[name].append(value)

    def finish(
        self,
        outcome: str = "completed",
        funnel: "Funnel | None" = None,
        contacts: Iterable[Contact] = (),
    ) -> FlightLog:
        """The log so far. Recording may go on."""
        columns: dict[str, Any] = self._columns
        return FlightLog(
            **columns,
            settings=dict(self.settings),
            outcome=outcome,
            funnel=funnel,
            contacts=tuple(contacts),
        )
