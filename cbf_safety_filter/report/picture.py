"""One picture of a flight: the path round the body, the clearance and the thrust."""

import dataclasses
import math
from os import PathLike
from typing import Any

import numpy as np

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Indices, Shape
from cbf_safety_filter.body.thinning import normals, thin_mesh
from cbf_safety_filter.errors import require
from cbf_safety_filter.report import facts as style
from cbf_safety_filter.report.charts import Chart, Span, time_charts
from cbf_safety_filter.report.drifts import drifts
from cbf_safety_filter.report.facts import Facts
from cbf_safety_filter.report.landing import landing_charts, outline
from cbf_safety_filter.report.phases import Phase, phases
from cbf_safety_filter.report.png import save_picture
from cbf_safety_filter.report.stage import Stage, creases, stage_of
from cbf_safety_filter.report.thinning import (
    closest_first,
    closest_step,
    least_clearance,
    thin_steps,
)
from cbf_safety_filter.report.view import Sight, camera_axes
from cbf_safety_filter.sim.log import FlightLog

_MAX_PLATES, _MAX_STEPS = 30_000, 6000
_SUN = np.array([-0.55, 0.6, 0.58])  # right, up, towards the viewer
LOOK = {
    "figure.facecolor": style.BACKGROUND,
    "axes.facecolor": style.PANEL,
    "axes.edgecolor": style.GRID,
    "axes.labelcolor": style.FAINT,
    "axes.titlelocation": "left",
    "axes.titlesize": 12,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": style.GRID,
    "grid.linewidth": 0.6,
    "font.size": 11,
    "legend.frameon": False,
    "text.color": style.TEXT,
    "text.parse_math": False,  # a file's name may hold dollar signs
    "xtick.color": style.FAINT,
    "ytick.color": style.FAINT,
}


def write_picture(
    log: FlightLog, shape: Shape, path: str | PathLike[str], force: bool = False
) -> None:
    """Draw a flight, as a PNG file."""
    style.require_drawable(log, path)
    with require("matplotlib.style", "sim").context(["default", LOOK]):
        save_picture(_draw(closest_first(log), shape), path, 110, force)


def _draw(log: FlightLog, shape: Shape) -> Any:
    facts, steps, stage = Facts.of(log), thin_steps(log, _MAX_STEPS), stage_of(log, shape)
    figure = require("matplotlib.figure", "sim").Figure(figsize=(14, 7.6))
    size = 17 if log.funnel or log.others else 21
    figure.text(0.025, 0.935, facts.verdict, color=facts.colour, size=size, weight="bold")
    about = f"{stage.about[-66:]}, in {stage.frame}"
    figure.text(0.025, 0.895, about, color=style.FAINT)
    told, figures = phases(log), facts.figures
    places: Any = np.arange(0.025, 0.9, 0.165) if log.funnel else (0.025, 0.155, 0.27, 0.385)
    if log.funnel and told:  # a mission, whose charts against time reach down beside these
        shown = "contact speed", "from the centre", "steps changed", "steps certified"
        places, figures = (0.025, 0.19, 0.31, 0.43), {k: figures[k] for k in shown if k in figures}
    for place, (name, value) in zip(places, figures.items(), strict=False):
        figure.text(place, 0.068, value, size=15, weight="bold")
        figure.text(place, 0.035, name, color=style.FAINT)
    if log.funnel and not told:
        _landing(figure, stage, steps, facts)
    else:
        _flight(figure, stage, steps, facts, told)
    return figure


def _landing(figure: Any, stage: Stage, steps: Indices, facts: Facts) -> None:
    frames = (
        (0.06, 0.2, 0.38, 0.62),
        (0.51, 0.63, 0.21, 0.3),
        (0.51, 0.2, 0.21, 0.3),
        (0.78, 0.2, 0.2, 0.3),
    )
    charts = landing_charts(stage.log, stage.shape, steps, facts.standoff)
    for frame, chart in zip(frames, charts, strict=True):
        _chart(figure.add_axes(frame), chart)
    _body(figure.add_axes((0.745, 0.57, 0.245, 0.39)), stage, steps, [])


def _chart(axes: Any, chart: Chart) -> None:
    looks: dict[str, dict[str, Any]] = {
        "line": {"lw": 2.4},
        "thin": {"lw": 1.1},
        "dashed": {"lw": 1.2, "ls": "--"},
        "dots": {"ls": "", "marker": "o", "ms": 9, "mec": style.TEXT},
    }
    for layer, curve in enumerate(chart.curves, start=1):
        common = {"color": curve.colour, "label": curve.name, "zorder": 1 + layer / 100}
        if curve.kind == "area":
            axes.fill(curve.x, curve.y, lw=0, **common)
        else:
            axes.plot(curve.x, curve.y, **looks[curve.kind], **common)
    spans = np.array([chart.x_span, chart.y_span])
    if chart.to_scale:
        box = axes.get_position().size * axes.figure.get_size_inches()
        half = box * (np.ptp(spans, axis=1) / box).max() / 2
        spans = spans.mean(axis=1, keepdims=True) + np.outer(half, (-1, 1))
    axes.set(xlim=spans[0], ylim=spans[1], xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set_title(chart.title)
    axes.tick_params(length=0)
    if any(curve.name for curve in chart.curves):
        plate = {"frameon": True, "facecolor": style.PANEL, "edgecolor": "none"}
        if chart.x_label:
            place = "upper left" if chart.to_scale else "best"
            axes.legend(loc=place, handlelength=1.2, fontsize=10, **plate)
        else:  # a strip above other charts, whose legend stands beside its title
            beside = {"bbox_to_anchor": (1, 1), "borderpad": 0, "borderaxespad": 0.4, "ncols": 8}
            axes.legend(
                loc="lower right",
                handlelength=0.8,
                columnspacing=0.7,
                fontsize=10,
                handletextpad=0.4,
                **beside,
            )


def _flight(figure: Any, stage: Stage, steps: Indices, facts: Facts, told: list[Phase]) -> None:
    log, indent = stage.log, 0.0085 * max([6, *(len(phase.name) for phase in told)])
    _body(figure.add_axes((0.015, 0.13, 0.52, 0.74 - 0.045 * len(told))), stage, steps, told)
    for row, phase in enumerate(told):
        figure.text(0.025, 0.845 - 0.04 * row, phase.name, size=12.5, weight="bold")
        figure.text(0.029 + indent, 0.845 - 0.04 * row, phase.words, size=12)

    scale, unit = style.time_unit(np.ptp(log.time))
    time = (log.time[steps] - log.time[0]) / scale
    charts = time_charts(log, _MAX_STEPS)
    height = 0.22 if len(charts) < 2 else 0.155
    for row, chart in enumerate(charts, start=1):
        frame = 0.6, 0.995 - row * height, 0.38, height - 0.055
        _chart(figure.add_axes(frame), dataclasses.replace(chart, x_label=""))
        figure.axes[-1].tick_params(labelbottom=False)
    rows = figure.add_gridspec(
        7, left=0.6, right=0.98, top=0.94 - height * len(charts), bottom=0.08, hspace=0.1,
        height_ratios=(2.6, 0.42, 1.5, 0.42, 1, 1, 1),
    )  # fmt: skip
    panels = [figure.add_subplot(rows[row]) for row in (0, 2, 4, 5, 6)]
    _clearance(panels[0], panels[1], time, least_clearance(log)[steps], facts)
    for number, craft in enumerate(log.others, start=1):
        own = (craft.time - log.time[0]) / scale, least_clearance(craft)
        panels[0].plot(*own, color=style.craft_colour(number), lw=1, zorder=1.5)
    panels[2].set_title(f"Thrust{f' of {log.name}' * bool(log.others)} ({facts.thrust_unit})")
    _thrust(panels[2:], time, log.nominal[steps], log.command[steps], facts)
    for panel in panels:
        panel.set_xlim(0, 1.01 * time.max() or 1)
        panel.tick_params(labelbottom=panel is panels[-1], length=0, which="both")
    panels[-1].set_xlabel(f"time ({unit})")
    for phase in told:
        begins = (log.time[phase.first] - log.time[0]) / scale
        panels[0].annotate(
            phase.name, (begins, 1), (6, -5), ("data", "axes fraction"), "offset points", va="top",
            weight="bold",
        )  # fmt: skip
        for panel in panels if phase.first else ():
            panel.axvline(begins, color=style.TEXT, lw=0.9, ls=":")


def _body(axes: Any, stage: Stage, steps: Indices, told: list[Phase]) -> None:
    log, other = stage.log, stage.other
    closest = log.position[closest_step(log)]
    vertices, plates = stage.solid(_MAX_PLATES)
    camera = camera_axes(stage.viewpoint(vertices, plates, steps))
    if other and not log.funnel:  # as it stands at the closest approach
        plates = np.vstack([plates, other.plates + len(vertices)])
        vertices = np.vstack([vertices, other.at(closest_step(log))])
    sight, drawn = Sight(vertices, plates) if len(plates) else None, [vertices]
    if sight is not None:
        paint_surface(axes, vertices @ camera.T, plates)
    if (room := room_of(stage.shape)) is not None:
        drawn.append(creases(*thin_mesh(room, _MAX_PLATES)))
        axes.plot(*(drawn[-1] @ camera[:2].T).T, color=style.FAINT, lw=0.9, zorder=0.5)
    if (free := drifts(log, stage.shape)) is not None:
        look = {"color": style.GOOD, "lw": 0.8, "alpha": 0.6, "zorder": 0.4}
        axes.plot(*(free @ camera[:2].T).T, label="if the thrusters stopped", **look)
    if len(vertices) and (standoff := style.standoff_of(log)) > stage.shape.radius:
        rim = _grown(vertices @ camera[:2].T, standoff)  # as the body alone would hardly show
        axes.plot(*rim.T, color=style.BAD, lw=1, ls="--", zorder=0.4, label="standoff")
    _paths(axes, log, camera, sight)
    flat = log.position[steps] @ camera[:2].T
    everything = np.vstack([log.of_all("position"), *drawn]) @ camera[:2].T
    aside: Span = 0, 18
    if other and not log.funnel:
        orbit = other.orbit @ camera[:2].T
        axes.plot(*orbit.T, color=style.FAINT, lw=1, ls="--", zorder=0.5, label="the moon's orbit")
        moon = other.places[closest_step(log)] * (other.name == "moon")
        _mark(axes, camera[:2] @ moon, "moon", style.FAINT, (0, 30))
        # The path starts across the orbit, so a label above a point would hide it.
        aside = math.copysign(40, flat[0, 0] - flat[-1, 0]), 0
    if log.funnel:  # the funnel's own chart has the legend
        funnel = outline(log.funnel) @ camera[:2].T
        axes.plot(*funnel.T, color=style.GOOD, lw=0.7)
        everything = np.vstack([everything, funnel])
    else:
        plate = {"facecolor": style.BACKGROUND, "edgecolor": "none", "framealpha": 1}
        axes.legend(
            loc="upper left", ncols=4, handlelength=1.2, columnspacing=1.2, borderpad=0.3,
            frameon=other is not None or free is not None, **plate,
        )  # fmt: skip
        for number, craft in enumerate(log.fleet):
            name, colour = (
                (craft.name, style.craft_colour(number)) if log.others else ("start", style.TEXT)
            )
            _mark(axes, camera[:2] @ craft.position[0], name, colour, aside, marker="o", ms=7)
    named: list[Array] = []
    for phase in told:
        if log.funnel:  # a mission's legs begin close together, so each is named at its far end
            own = np.arange(phase.first, phase.end)
            spot = camera[:2] @ log.position[own[log.clearance[own].argmax()]]
            is_new = all(math.dist(spot, other) > 0.05 * stage.shape.radius for other in named)
            named.append(spot)
        else:
            spot, is_new = camera[:2] @ log.position[phase.first or phase.lowest], True
        if is_new:
            _mark(axes, spot, phase.name.lower(), style.TEXT, aside, marker="o", ms=5)
    spot = camera[:2] @ closest
    if log.outcome == "impact":
        _mark(axes, spot, "impact", style.BAD, (0, -26), marker=(10, 1), ms=26, mec="#ffe9b0")
    elif log.contacts:
        _mark(axes, spot, "touch", style.TEXT, (0, -24), marker="o", ms=4)
    else:
        _mark(axes, spot, "closest", style.TEXT, (0, -20), marker="o", ms=13, mfc="none", mew=1.6)

    low, high = np.nanmin(everything, axis=0), np.nanmax(everything, axis=0)
    if not log.funnel:  # so that a label above the highest point stays under the legend
        high[1] += 0.08 * (high[1] - low[1])
    box = axes.get_position().size * axes.figure.get_size_inches()
    half = box * ((high - low) / box * (1.12, 1.25)).max() / 2
    low, high = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    _scale_bar(axes, 2 * half[0])


def _grown(points: Array, distance: float) -> Array:
    """The outline of points in a plane, so much farther out."""
    turns = np.linspace(0.0, 2 * math.pi, 121)
    ways = np.c_[np.cos(turns), np.sin(turns)]
    return np.asarray(points[(ways @ points.T).argmax(axis=1)] + distance * ways)


def _paths(axes: Any, log: FlightLog, camera: Array, sight: Sight | None) -> None:
    """Of every craft, in the colours of the modes. What the body hides is faint."""
    parts = []
    for craft in log.fleet:
        steps = thin_steps(craft, _MAX_STEPS)
        path, flat = craft.position[steps], craft.position[steps] @ camera[:2].T
        hidden = sight.hidden(path, camera[2]) if sight else np.zeros(len(path), bool)
        segments = np.stack([flat[:-1], flat[1:]], axis=1)
        parts.append((segments, craft.mode[steps[:-1]], hidden[:-1] & hidden[1:]))
    segments, modes, hidden = map(np.concatenate, zip(*parts, strict=True))
    lines = require("matplotlib.collections", "sim").LineCollection
    axes.add_collection(lines(segments[~hidden], color=style.BACKGROUND, lw=4.2, capstyle="round"))
    for mode in style.modes_present(log):
        colour, label = style.mode_style(mode)
        front, behind = (segments[(modes == mode) & side] for side in (~hidden, hidden))
        axes.add_collection(lines(behind, color=colour, lw=1.0, alpha=0.4))
        axes.add_collection(lines(front, color=colour, lw=2.4, capstyle="round", label=label))


def paint_surface(axes: Any, vertices: Array, plates: Indices) -> None:
    """Paint the plates from back to front. ``vertices`` are in the camera's axes."""
    facing = normals(vertices, plates)[1]
    light = 0.9 * (facing @ _SUN).clip(min=0.0) ** 1.3 + 0.1 * np.abs(facing[:, 2])
    rock = require("matplotlib.colors", "sim").LinearSegmentedColormap.from_list(
        "rock", ["#1b2130", "#6a655f", "#c4b9a8"]
    )
    order = np.argsort(vertices[plates, 2].sum(axis=1))
    axes.tripcolor(
        *vertices[:, :2].T, light, triangles=plates[order], shading="gouraud", cmap=rock, vmin=0,
        vmax=1, rasterized=True,
    )  # fmt: skip


def _mark(axes: Any, spot: Array, label: str, colour: str, shift: Span, **marker: Any) -> None:
    axes.plot(*spot, color=colour, zorder=5, **marker)
    plate = {"boxstyle": "round,pad=0.25", "fc": style.BACKGROUND, "ec": "none", "alpha": 0.75}
    axes.annotate(
        label, spot, shift, textcoords="offset points", ha="center", va="center", color=colour,
        bbox=plate, zorder=6,
    )  # fmt: skip


def _scale_bar(axes: Any, width: float) -> None:
    power = 10.0 ** math.floor(math.log10(width / 5))
    metres = max(step * power for step in (1, 2, 5) if step * power <= width / 5)
    where = {"color": style.FAINT, "transform": axes.transAxes}
    axes.plot([0.02, 0.02 + metres / width], [0.02, 0.02], lw=2, **where)
    axes.text(0.02, 0.035, f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m", **where)


def _clearance(whole: Any, detail: Any, time: Array, least: Array, facts: Facts) -> None:
    whole.set_title("Clearance from the surface (m)")
    if not np.isfinite(least).any():
        return
    worst = int(np.nanargmin(least))
    closest = least[worst]
    standoff = facts.standoff if facts.standoff > 0 else max(closest, 1.0)
    for axes in (whole, detail):
        axes.plot(time, least, color=style.LINE, lw=1.6)
        axes.plot(time[worst], closest, "o", color=facts.colour, ms=7, zorder=4, clip_on=False)
        if facts.standoff > 0:
            axes.axhline(standoff, color=style.BAD, lw=1.2, ls="--")
            axes.axhspan(min(closest, 0.0), standoff, color=style.BAD, alpha=0.13, lw=0)
    whole.set_yscale("symlog", linthresh=standoff, linscale=0.4)
    whole.set_ylim(min(closest, 0.0), 2.2 * max(np.nanmax(least), 2 * standoff))
    top = whole.get_ylim()[1]
    whole.set_yticks([tick for tick in whole.get_yticks() if tick == 0 or standoff <= tick <= top])
    whole.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    if facts.standoff > 0:
        whole.annotate(
            f"standoff {style.length(standoff)}", (0, standoff), (6, -4), va="top",
            textcoords="offset points", color=style.BAD,
        )  # fmt: skip

    detail.set_ylim(*style.close_up(least, standoff))
    detail.set_title("Close up")
    words = f"closest approach: {facts.closest}"
    detail.set_title(words, loc="right", color=facts.colour, weight="bold")


def _thrust(panels: list[Any], time: Array, nominal: Array, command: Array, facts: Facts) -> None:
    nominal, command = nominal * facts.thrust_scale, command * facts.thrust_scale
    for axis, axes in enumerate(panels):
        (low, high), bound = facts.bound[axis], np.abs(facts.bound[axis]).max()
        axes.plot(time, nominal[:, axis], color=style.NOMINAL, lw=2.6, ds="steps-post")
        axes.plot(time, command[:, axis], color=style.GOOD, lw=1.2, ds="steps-post")
        if bound > 0:
            for limit in (low, high):
                axes.axhline(limit, color=style.BAD, lw=0.9, ls="--", zorder=1)
            # A wild planner must not flatten the curve that matters.
            top = max(bound, min(np.abs(nominal).max(), 2 * bound), np.abs(command[:, axis]).max())
            axes.set_ylim(-1.25 * top, 1.25 * top)
            axes.set_yticks([low, 0, high], [f"{low:.3g}", "0", f"{high:.3g}"])
        elif bound == 0:  # a planar craft
            axes.set_yticks([0], ["0"])
        axes.set_ylabel("xyz"[axis], rotation=0, va="center")
    sent = "sent" if facts.unfiltered else "safe"
    panels[0].legend(
        panels[0].lines[:3], ["nominal", sent, "bound"][: len(panels[0].lines)], ncols=3,
        loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4,
    )  # fmt: skip
