"""The HTML page of a campaign."""

import math
import shlex
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.report import facts as style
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
from cbf_safety_filter.report.page import flight_player
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.results import Results, Row

MAX_FLIGHTS = 4000
_LISTED = 10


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
    rows = sorted(results.rows, key=lambda r: (not r.violation, np.nan_to_num(r.closest, nan=-1)))
    count = f"{len(rows):,} flight" + "s" * (len(rows) != 1)
    if violations:
        verdict, colour = f"Violations in {violations:,} of {count}", style.BAD
    elif len(rows) < plan.flights:
        verdict, colour = f"No violation so far: {count} of {plan.flights:,}", style.DOUBT
    else:
        verdict, colour = f"No violation in {count}", style.GOOD
    about = f"{folder} · seed {plan.seed}" + ("" if plan.filtered else " · no filter")

    planners = sorted({row.planner for row in rows})
    landed = [row for row in rows if row.contacts]
    outside = ", outside the funnel" if plan.settings.get("site_position") else ""
    body = [
        banner(verdict, colour, about, _figures(rows), notes),
        tag(
            "div",
            *(_contact_cards(len(landed), len(rows)) if landed else ()),
            card(f"Closest approach of each flight{outside}", tag("div", id="spread")),
            card("Share of flights that came this close", tag("div", id="tail")),
            _kinds_card(results),
            _planners_card(rows, planners),
            _worst_card(rows, folder),
            class_="pair",
        ),
    ]
    data = {"campaign": _chart_data(rows, planners, plan.settings.get("standoff"))}
    if landed:
        data["contacts"] = _contact_data(landed, plan.parameters())
    if worst is not None:
        player, data["flight"] = flight_player(*worst)
        body += [tag("h2", f"The worst flight. {style.Facts.of(worst[0]).verdict}."), player]
    body.append(settings_card(plan.settings))
    write_document(path, f"{verdict}: {folder}", body, data, force)


def _figures(rows: Sequence[Row]) -> dict[str, str]:
    closest = [row.closest for row in rows if math.isfinite(row.closest)] or [math.nan]
    shares = [row.thrust_share for row in rows if math.isfinite(row.thrust_share)]
    contacts = {
        "fastest contact": f"{max(row.contact_speed for row in rows):.3g} m/s",
        "farthest contact": style.length(max(row.contact_miss for row in rows)),
    }
    moon = min(row.moon_closest for row in rows)
    return {
        **(contacts if any(row.contacts for row in rows) else {}),
        "closest approach": style.length(min(closest)),
        **({"closest to the moon": style.length(moon)} if moon < math.inf else {}),
        "median closest": style.length(float(np.median(closest))),
        "peak thrust, of bound": f"{max(shares, default=0):.1%}",
        "steps": f"{sum(row.steps for row in rows):,}",
        "uncertified": f"{sum(row.uncertified_steps for row in rows):,}",
    }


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


def _kinds_card(results: Results) -> Html:
    lines = [
        (
            kind,
            f"{len(own.rows):,}",
            f"{sum(not row.eased for row in own.rows):,}",
            f"{sum(row.fast for row in own.rows):,}",
            f"{len(own.violations):,}",
            style.length(own.least_closest),
            style.length(own.median_closest),
        )
        for kind, own in results.by_kind().items()
    ]
    heads = "kind", "flights", "as drawn", "fast", "violations", "closest", "median"
    key = "As drawn: certified with no easing of its start. Fast: too fast to stop in its height."
    return card("Kinds of flight", table(heads, lines), tag("p", tag("small", key)))


def _planners_card(rows: Sequence[Row], planners: Sequence[str]) -> Html:
    lines = []
    for planner in planners:
        own = [row for row in rows if row.planner == planner]
        figures = _figures(own)
        shown = (figures[name] for name in ("closest approach", "median closest", "uncertified"))
        lines.append((planner, f"{len(own):,}", f"{sum(r.violation for r in own):,}", *shown))
    heads = "planner", "flights", "violations", "closest", "median", "uncertified steps"
    return card("Planners", table(heads, lines))


def _worst_card(rows: Sequence[Row], folder: str) -> Html:
    lines = [
        (
            row.seed,
            row.kind,
            row.planner,
            style.length(row.closest),
            row.outcome,
            tag("b", "violation", style=f"color:{style.BAD}") if row.violation else "passed",
        )
        for row in rows[:_LISTED]
    ]
    # A name that begins with a dash would be read as a flag.
    name = shlex.quote(f"./{folder}" if folder.startswith("-") else folder)
    again = tag("code", f"cbf-safety-filter campaign {name} --replay {rows[0].seed}")
    return card(
        "Worst flights",
        table(("seed", "kind", "planner", "closest", "outcome", "verdict"), lines),
        tag("p", tag("small", "Fly one again: "), again),
    )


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
