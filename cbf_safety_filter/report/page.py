"""The HTML page of one flight."""

from collections.abc import Iterable
from os import PathLike
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Indices, Shape
from cbf_safety_filter.body.thinning import thin_mesh
from cbf_safety_filter.report import facts as style
from cbf_safety_filter.report.charts import Chart, time_charts
from cbf_safety_filter.report.drifts import drifts
from cbf_safety_filter.report.facts import Facts
from cbf_safety_filter.report.landing import landing_charts, outline
from cbf_safety_filter.report.markup import (
    Html,
    banner,
    card,
    numbers,
    settings_card,
    table,
    tag,
    write_document,
)
from cbf_safety_filter.report.phases import phases
from cbf_safety_filter.report.stage import creases, stage_of
from cbf_safety_filter.report.thinning import (
    closest_first,
    closest_step,
    least_clearance,
    thin_steps,
)
from cbf_safety_filter.sim.log import OBSERVED, FlightLog

MAX_PLATES, MAX_STEPS = 40_000, 5000


def write_flight_page(
    log: FlightLog,
    shape: Shape,
    path: str | PathLike[str],
    source: str = "",
    notes: Iterable[str] = (),
    force: bool = False,
) -> None:
    """Write one file that needs no network. ``source`` names the flight; ``notes`` are warnings."""
    style.require_drawable(log, path)
    log = closest_first(log)
    facts, stage = Facts.of(log), stage_of(log, shape)
    about = " · ".join(filter(None, [source, stage.about]))
    player, data = flight_player(log, shape)
    story = [tag("p", tag("b", p.name), " ", p.words, class_="card phase") for p in phases(log)]
    charts = landing_charts(stage.log, stage.shape, thin_steps(log, MAX_STEPS), facts.standoff)
    beside = len(charts)
    frames, curves = chart_cards(charts + time_charts(log, MAX_STEPS))
    body = [
        banner(facts.verdict, facts.colour, about, facts.figures, notes),
        *([tag("div", *story, class_="pair")] if story else []),
        *([tag("div", *frames[:beside], class_="landing")] if beside else []),
        *map(wide, frames[beside:]),
        player,
        tag("div", _modes_card(log), settings_card(log.settings), class_="pair"),
    ]
    scripts = {"charts": curves, "flight": data}
    write_document(path, f"{facts.verdict}: {source or shape.name}", body, scripts, force)


def chart_cards(charts: list[Chart]) -> tuple[list[Html], list[dict[str, Any]]]:
    """A card for each of a page's charts, and the data from which ``charts.js`` draws them."""
    cards, data = [], []
    for number, chart in enumerate(charts):
        legend = (tag("span", _swatch(c.colour), c.name) for c in chart.curves if c.name)
        frame = tag("div", id=f"chart{number}")
        cards.append(card(chart.title, tag("small", *legend, class_="bar"), frame))
        curves = [vars(c) | {"x": numbers(c.x, 5), "y": numbers(c.y, 5)} for c in chart.curves]
        data.append(vars(chart) | {"curves": curves})
    return cards, data


def wide(chart: Html) -> Html:
    return tag("div", chart, class_="landing wide")


def flight_player(log: FlightLog, shape: Shape) -> tuple[Html, dict[str, Any]]:
    """The 3-D view, the charts and the slider, and the data from which ``flight.js`` draws them."""
    log = closest_first(log)
    facts, steps, closest = Facts.of(log), thin_steps(log, MAX_STEPS), closest_step(log)
    stage, told = stage_of(log, shape), phases(log)
    log, shape, other = stage.log, stage.shape, stage.other
    vertices, plates = stage.solid(MAX_PLATES)
    toward = stage.viewpoint(vertices, plates, steps)
    walls = (room := room_of(shape)) and thin_mesh(room, MAX_PLATES)
    drawn_plates = len(plates) + (len(walls[1]) if walls else 0)
    modes = style.modes_present(log)
    time_scale, time_unit = style.time_unit(np.ptp(log.time))
    scale, unit = style.length_unit(shape.radius)
    attitude = Rotation.from_quat(log.attitude[steps])

    def columns(values: Any, digits: int = 7) -> list[Any]:
        return [numbers(axis, digits) for axis in values.T]

    def path_of(craft: FlightLog, steps: Indices) -> dict[str, Any]:
        return {
            "name": craft.name,
            "time": numbers((craft.time[steps] - log.time[0]) / time_scale, 9),
            "position": columns(craft.position[steps] / scale),
            "clearance": numbers(least_clearance(craft)[steps]),
            "mode": [modes.index(mode) for mode in craft.mode[steps]],
        }

    data = {
        **path_of(log, steps),
        "otherCraft": [
            path_of(craft, thin_steps(craft, MAX_STEPS)) | {"colour": style.craft_colour(number)}
            for number, craft in enumerate(log.others, start=1)
        ],
        "units": {"time": time_unit, "length": unit, "metres": scale, "thrust": facts.thrust_unit},
        "vertices": columns(vertices / scale, 6),
        "plates": plates.T.tolist(),
        "room": walls
        and {
            "vertices": columns(walls[0] / scale, 6),
            "plates": walls[1].T.tolist(),
            "edges": columns(creases(*walls) / scale, 5),
        },
        "toward": numbers(toward),
        "speed": numbers(np.linalg.norm(log.velocity[steps], axis=1), 4),
        "barrier": numbers(log.barrier[steps], 5),
        "nominal": columns(log.nominal[steps] * facts.thrust_scale, 4),
        "command": columns(log.command[steps] * facts.thrust_scale, 4),
        "arrows": [
            columns(attitude.apply(thrust[steps] * facts.thrust_scale), 3)
            for thrust in (log.nominal, log.command)
        ],
        "certified": log.certified[steps].astype(int).tolist(),
        "modes": [{"name": mode, "colour": style.mode_style(mode)[0]} for mode in modes],
        "standoff": numbers(facts.standoff)[0],
        "closeUp": numbers(style.close_up(least_clearance(log), facts.standoff)),
        "bound": numbers(facts.bound[:, 1]),
        "lowBound": numbers(facts.bound[:, 0]),
        "closest": int(np.searchsorted(steps, closest)),
        "closestText": facts.closest,
        "phases": [
            {"name": phase.name}
            | {key: int(np.searchsorted(steps, getattr(phase, key))) for key in ("first", "lowest")}
            for phase in told
        ],
        "other": other
        and {
            "name": other.name,
            "vertices": columns(other.vertices / scale, 6),
            "plates": other.plates.T.tolist(),
            "places": columns(other.places[steps] / scale),
            "turns": columns(other.turns[steps].as_quat(), 6),
            "orbit": columns(other.orbit / scale, 5),
        },
        "funnel": log.funnel and columns(outline(log.funnel) / scale),
        "drifts": None if (free := drifts(log, shape)) is None else columns(free / scale, 5),
        "verdictColour": facts.colour,
        "sentName": "sent" if facts.unfiltered else "safe",
    }
    thinned = [
        f"{drawn:,} of {total:,} {what}"
        for drawn, total, what in (
            (drawn_plates, len(shape.plates), "plates"),
            (len(steps), len(log), "steps"),
        )
        if drawn < total
    ]
    caption = f"In {stage.frame}; drag to turn. The craft shows nominal (white) and sent thrust."
    if data["drifts"]:
        caption += " Thin lines show where it would go if its thrusters stopped."
    if log.others:
        caption += f" Thrust, barrier and mode are those of craft {log.name}."
    if thinned:
        caption += f" Drawn: {' and '.join(thinned)}. The figures use them all."
    return _player(modes, caption), data


def _player(modes: list[str], caption: str) -> Html:
    legend = (tag("span", _swatch(colour), name) for colour, name in map(style.mode_style, modes))
    space = tag(
        "section",
        tag("div", *legend, _toggle("follow", "Zoom on the craft"), class_="bar"),
        tag("div", id="space"),
        tag("small", caption),
        class_="card",
    )
    charts = tag(
        "section",
        tag(
            "div",
            tag("small", "Click to move the craft, drag to zoom."),
            _toggle("near", "Zoom on the standoff"),
            class_="bar",
        ),
        tag("div", id="charts"),
        class_="card",
    )
    controls = tag(
        "section",
        _toggle("play", "Play"),
        tag("button", "Closest approach", id="closest"),
        tag("input", type="range", id="slider", step="any", **{"aria-label": "Time"}),
        tag("div", id="readout"),
        class_="card controls",
    )
    return tag("div", space, charts, controls, class_="player")


def _toggle(name: str, label: str) -> Html:
    return tag("button", label, id=name, **{"aria-pressed": "false"})


def _swatch(colour: str) -> Html:
    return tag("i", style=f"background:{colour}")


def _modes_card(log: FlightLog) -> Html:
    rows = []
    stepped = (log.of_all("mode") != OBSERVED).sum()
    for mode in (mode for mode in style.modes_present(log) if mode != OBSERVED):
        chosen = log.of_all("mode") == mode
        first = style.duration(max(log.of_all("time")[chosen].min() - log.time[0], 0.0))
        certified = log.of_all("certified")[chosen].sum()
        name = tag("span", _swatch(style.mode_style(mode)[0]), mode)
        counts = f"{chosen.sum():,}", f"{chosen.sum() / stepped:.1%}", f"{certified:,}"
        rows.append((name, *counts, first))
    return card("Modes", table(("mode", "steps", "share", "certified", "first at"), rows))
