"""The paper's result figures, one picture for each case."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import require
from cbf_safety_filter.report import facts as style
from cbf_safety_filter.report.picture import LOOK, paint_surface
from cbf_safety_filter.report.png import save_picture
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.paper import sphere
from cbf_safety_filter.sim.paper.run import Run, path_length
from cbf_safety_filter.sim.paper.task import KM, STANDOFF, THRUST

_COLOURS = (style.LINE, style.WARNING, style.GOOD)
_SYMBOLS = {"flow": "$H$", "polynomial": "$H'$", "arctan": "$H_o$"}


def draw_sphere(runs: Mapping[str, Run], path: Path, force: bool = False) -> None:
    """Figures 2 to 5, and each barrier over time. ``runs`` are keyed by barrier."""
    rows = [["path", f"u {name}", f"h {name}"] for name in runs]
    height = 7.5 if len(runs) > 1 else 4.6
    with _picture(path, force, rows, (15, height), (1.35, 1.15, 0.85)) as panels:
        top = panels["path"]
        _body(top, load_shape(f"sphere:{sphere.RADIUS * KM}"))
        top.invert_xaxis()  # the craft flies below the equator, and the sphere is its own mirror
        top.set_title("Fig. 2: paths round the sphere, from −z")
        for name, run in runs.items():
            order, symbol = list(_SYMBOLS).index(name), _SYMBOLS[name]
            top.plot(*run.position[:, :2].T / KM, color=_COLOURS[order], lw=1.8, label=symbol)
            top.plot(*run.position[-1, :2] / KM, "o", color=_COLOURS[order], ms=5)
            _thrust(panels[f"u {name}"], run.time, run.thrust)
            panels[f"u {name}"].set_title(f"Fig. {3 + order}: input under {symbol} (m/s²)")
            _barrier(panels[f"h {name}"], run, "$h_a$", symbol)
            panels[f"h {name}"].set_title(f"Constraint and {symbol} (km)")
        _start_and_target(top, max(runs.values(), key=lambda run: path_length(run.target)))
        for name in rows[-1][1:]:
            panels[name].set_xlabel("time (s)")


def draw_eros(
    shape: Shape, run: Run, closest: Array, log: FlightLog, path: Path, force: bool = False
) -> None:
    """Figures 6 to 8, beside the filter's flight. ``closest`` is the run's clearance a step."""
    rows = [["path", "u"], ["path", "h"], ["clearance", "filter"]]
    with _picture(path, force, rows, (15, 8.5), (1, 1)) as panels:
        top, clearance = panels["path"], panels["clearance"]
        _body(top, shape)
        top.set_title("Fig. 6: the path round Eros, from +z")
        flights = {
            "$H'$ on plate centres": (run.position, run.time[:-1], closest),
            "SafetyFilter": (log.position, log.time, log.closest),
        }
        for colour, (label, (position, time, least)) in zip(
            _COLOURS, flights.items(), strict=False
        ):
            top.plot(*position[:, :2].T / KM, color=colour, lw=1.3, label=label)
            clearance.plot(time, least, color=colour, lw=1.3)
        _start_and_target(top, run)

        standoff = STANDOFF * KM
        clearance.axhline(standoff, color=style.BAD, lw=0.9, ls="--")
        lowest = min(closest.min(), standoff) - 0.02 * standoff
        clearance.set(xlim=(0, run.time[-1]), ylim=(lowest, 1.15 * standoff))
        clearance.set(xlabel="time (s)", title="True clearance near the standoff (m)")
        _thrust(panels["u"], run.time, run.thrust)
        panels["u"].set_title("Fig. 7: input under $H'$ on plate centres (m/s²)")
        _barrier(panels["h"], run, "max $h_a$", "max $H'$")
        panels["h"].set_title("Fig. 8: largest constraint and barrier (km)")
        _thrust(panels["filter"], log.time, log.command)
        panels["filter"].set(xlabel="time (s)", title="Input under SafetyFilter (m/s²)")


@contextmanager
def _picture(
    path: Path,
    force: bool,
    rows: list[list[str]],
    size: tuple[float, float],
    widths: tuple[float, ...],
) -> Iterator[dict[str, Any]]:
    look = {**LOOK, "text.parse_math": True}
    with require("matplotlib.style", "paper").context(["default", look]):
        figure = require("matplotlib.figure", "paper").Figure(figsize=size, layout="constrained")
        yield figure.subplot_mosaic(rows, width_ratios=widths)
        save_picture(figure, path, 100, force)


def _body(axes: Any, shape: Shape) -> None:
    paint_surface(axes, shape.vertices / KM, shape.plates)
    axes.set(xlabel="x (km)", ylabel="y (km)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.use_sticky_edges = False


def _start_and_target(axes: Any, run: Run) -> None:
    axes.plot(*run.target[:, :2].T / KM, color=style.BAD, lw=0.9, ls=":", label="target")
    axes.plot(*run.position[0, :2] / KM, "s", color=style.TEXT, ms=6, label="start")
    axes.legend(loc="upper center", ncols=5, columnspacing=1.2, handlelength=1.4)
    axes.margins(0.05, 0.12)


def _thrust(axes: Any, time: Array, thrust: Array) -> None:
    for name, colour, values in zip("xyz", _COLOURS, thrust.T, strict=True):
        axes.plot(time, values, color=colour, lw=1.2, label=f"$u_{name}$")
    for limit in (-THRUST * KM, THRUST * KM):
        axes.axhline(limit, color=style.BAD, lw=0.9, ls="--", zorder=1)
    axes.set_xlim(0, np.ceil(time[-1]))
    _key(axes)


def _barrier(axes: Any, run: Run, constraint: str, barrier: str) -> None:
    axes.plot(run.time, run.barrier / KM, color=style.LINE, lw=1.4, label=barrier)
    axes.plot(run.time, run.h / KM, color=style.TEXT, lw=1.0, ls="--", label=constraint)
    axes.axhline(0.0, color=style.BAD, lw=0.9, ls="--", zorder=1)
    axes.set_xlim(0, run.time[-1])
    _key(axes)


def _key(axes: Any) -> None:
    axes.legend(
        ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.2,
        handlelength=1.0, columnspacing=0.8, handletextpad=0.4,
    )  # fmt: skip
