"""The HTML page of a campaign."""

import math
import shlex
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.report import facts as style
from cbf_safety_filter.report.charts import time_charts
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
from cbf_safety_filter.report.page import MAX_STEPS, chart_cards, flight_player, wide
from cbf_safety_filter.report.thinning import closest_first
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.kinds import BUILT_IN_ROOMS
from cbf_safety_filter.studies.results import DISTANCES, Results, Row

MAX_FLIGHTS = 4000
_LISTED = 10
_Length = Callable[[float], str]


def write_campaign_page(
    results: Results,
    folder: str,
    worst: tuple[FlightLog, Shape] | None,
    path: str | PathLike[str],
    notes: Iterable[str] = (),
    force: bool = False,
) -> None:
    """Write one file that needs no network. ``worst`` is the flight to show in 3-D, if any."""
    plan, violations = results.plan, len(results.violations)
    # Violations first, and among them the flights that broke, which have no closest approach.
    rows = sorted(results.rows, key=lambda r: (not r.violation, np.nan_to_num(r.tightest, nan=-1)))
    count = f"{len(rows):,} flight" + "s" * (len(rows) != 1)
    if violations:
        verdict, colour = f"Violations in {violations:,} of {count}", style.BAD
    elif len(rows) < plan.flights:
        verdict, colour = f"No violation so far: {count} of {plan.flights:,}", style.WARNING
    else:
        verdict, colour = f"No violation in {count}", style.GOOD
    about = f"{folder} · seed {plan.seed}" + ("" if plan.filtered else " · no filter")
    about += f" · errors at {plan.error_scale:g} times their bounds" * (plan.error_scale != 1)
    # Results with no settings give their distances in standoffs.
    unit, standoff = ("m", plan.settings.get("standoff")) if plan.settings else ("standoffs", 1)

    def length(value: float) -> str:
        return style.length(value) if plan.settings else f"{value:.4f} {unit}"

    planners = sorted({row.planner for row in rows})
    landed = [row for row in rows if row.contacts]
    outside = ", outside the funnel" if plan.settings.get("site_position") else ""
    body = [
        banner(verdict, colour, about, _figures(results, length), notes),
        tag(
            "div",
            *(_contact_cards(len(landed), len(rows)) if landed else ()),
            card(f"Closest approach of each flight{outside}", tag("div", id="spread")),
            card("Share of flights that came this close", tag("div", id="tail")),
            _kinds_card(results, length),
            _planners_card(results, planners, length),
            _worst_card(rows, folder if plan.settings else None, length),
            class_="pair",
        ),
    ]
    data: dict[str, Any] = {"campaign": _chart_data(rows, planners, standoff) | {"unit": unit}}
    if landed:
        data["contacts"] = _contact_data(landed, plan.parameters())
    if worst is not None:
        player, data["flight"] = flight_player(*worst)
        charts = time_charts(closest_first(worst[0]), MAX_STEPS)
        frames, data["charts"] = chart_cards(charts)
        heading = tag("h2", f"The worst flight. {style.Facts.of(worst[0]).verdict}.")
        body += [heading, *map(wide, frames), player]
    # The built-in rooms each have their own settings.
    if worst is not None and set(plan.kinds) <= set(BUILT_IN_ROOMS):
        body.append(settings_card(worst[0].settings, "Settings of the worst flight"))
    elif plan.settings:
        body.append(settings_card(plan.settings))
    write_document(path, f"{verdict}: {folder}", body, data, force)


def _figures(results: Results, length: _Length) -> dict[str, str]:
    rows, figures = results.rows, {}
    if any(row.contacts for row in rows):
        figures["fastest contact"] = f"{max(row.contact_speed for row in rows):.3g} m/s"
        figures["farthest contact"] = length(max(row.contact_miss for row in rows))
    if results.craft != "1":
        figures["craft in a flight"] = results.craft
    figures["closest approach"] = length(results.least_closest)
    for column, thing in DISTANCES.items():
        if least := results.least(column):
            figures[f"closest to {thing}"] = length(getattr(least, column))
    figures["median closest"] = length(results.median_closest)
    if fastest := max(row.speed_share for row in rows):
        figures["top speed, of bound"] = f"{fastest:.1%}"
    if shares := [row.thrust_share for row in rows if math.isfinite(row.thrust_share)]:
        figures["peak thrust, of bound"] = f"{max(shares):.1%}"
    if steps := sum(row.steps for row in rows):
        figures["steps"] = f"{steps:,}"
    return figures | {"uncertified": f"{sum(row.uncertified_steps for row in rows):,}"}


def _contact_cards(landed: int, flown: int) -> tuple[Html, Html]:
    where = f"{landed:,} of {flown:,} flights met the ground. Each dot is one's farthest contact."
    speed = "Each dot is a flight's farthest and fastest contact. The box is what the site allows."
    return (
        card("Contacts, seen down the axis", tag("div", id="map"), tag("p", tag("small", where))),
        card("Speed of contact", tag("div", id="speeds"), tag("p", tag("small", speed))),
    )


def _contact_data(rows: Sequence[Row], p: Parameters) -> dict[str, Any]:
    """Violations are drawn first, and then those that came nearest to one."""

    def worst_first(row: Row) -> tuple[bool, float]:
        share = max(row.contact_miss / p.site_radius, row.contact_speed / p.site_speed)
        return not row.violation, -share

    drawn = sorted(rows, key=worst_first)[:MAX_FLIGHTS]
    columns = "east", "north", "miss", "speed"
    return {
        **{name: numbers([getattr(r, f"contact_{name}") for r in drawn]) for name in columns},
        "seed": [str(row.seed) for row in drawn],
        "violation": [int(row.violation) for row in drawn],
        "radius": p.site_radius,
        "limit": p.site_speed,
    }


def _kinds_card(results: Results, length: _Length) -> Html:
    lines = [
        (
            kind,
            f"{len(own.rows):,}",
            f"{sum(not row.eased for row in own.rows):,}",
            f"{sum(row.fast for row in own.rows):,}",
            f"{len(own.violations):,}",
            length(own.least_closest),
            length(own.median_closest),
        )
        for kind, own in results.by_kind().items()
    ]
    heads = "kind", "flights", "as drawn", "fast", "violations", "closest", "median"
    key = "As drawn: certified with no easing of its start. Fast: too fast to stop in its height."
    return card("Kinds of flight", table(heads, lines), tag("p", tag("small", key)))


def _planners_card(results: Results, planners: Sequence[str], length: _Length) -> Html:
    lines = []
    for planner in planners:
        own = Results(results.plan, tuple(row for row in results.rows if row.planner == planner))
        figures = _figures(own, length)
        shown = (figures[name] for name in ("closest approach", "median closest", "uncertified"))
        lines.append((planner, f"{len(own.rows):,}", f"{len(own.violations):,}", *shown))
    heads = "planner", "flights", "violations", "closest", "median", "uncertified steps"
    return card("Planners", table(heads, lines))


def _worst_card(rows: Sequence[Row], folder: str | None, length: _Length) -> Html:
    """With no ``folder``, they cannot be flown again."""
    several = any(row.craft > 1 for row in rows)
    heads = "seed", "kind", "planner", "closest", *["between craft"] * several, "outcome", "verdict"
    lines = [
        (
            row.seed,
            row.kind,
            row.planner,
            length(row.closest),
            *[length(row.separation)] * several,
            row.outcome,
            tag("b", "violation", style=f"color:{style.BAD}") if row.violation else "passed",
        )
        for row in rows[:_LISTED]
    ]
    if folder is None:
        return card("Worst flights", table(heads, lines))
    # A name that begins with a dash would be read as a flag.
    name = shlex.quote(f"./{folder}" if folder.startswith("-") else folder)
    again = tag("code", f"cbf-safety-filter campaign {name} --replay {rows[0].seed}")
    hint = tag("p", tag("small", "Fly one again: "), again)
    return card("Worst flights", table(heads, lines), hint)


def _chart_data(rows: Sequence[Row], planners: list[str], standoff: Any) -> dict[str, Any]:
    judged = sorted((row for row in rows if math.isfinite(row.closest)), key=lambda r: r.closest)
    # The closest flights are all drawn, and the others at even steps of rank.
    half = min(MAX_FLIGHTS // 2, len(judged))
    ranks = np.union1d(np.arange(half), np.linspace(0, len(judged) - 1, half).round()).astype(int)
    drawn = [judged[rank] for rank in ranks]
    return {
        "planners": planners,
        "planner": [planners.index(row.planner) for row in drawn],
        "seed": [str(row.seed) for row in drawn],
        "closest": numbers([row.closest for row in drawn]),
        "share": numbers(100 * (ranks + 1) / max(len(judged), 1)),
        "violation": [int(row.violation) for row in drawn],
        "standoff": standoff if isinstance(standoff, int | float) else None,
    }
