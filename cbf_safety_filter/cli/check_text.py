"""What ``check`` prints for people, and the starter file that it writes."""

import math
import re
import shlex
import textwrap
from typing import Any

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.readers.mesh import WARNED
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.cli.options import Settings, orbit_of, size_of
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.settings.parameter_file import format_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.studies.fuel_needs import FuelNeeds
from cbf_safety_filter.studies.preflight import ERROR_TERMS, TIMED_STATES, Assessment, ThrustLevel
from cbf_safety_filter.studies.starts import Starts

_SPECS = Parameters.__dataclass_fields__
_TO_FILL_IN = ("gm", "spin_rate", *ERROR_TERMS)
_OF_A_MOON = ("moon_gm", "moon_phase", "spin_epoch", "moon_position_error")


def summary(results: dict[str, Any], settings: Settings, assessment: Assessment) -> str:
    sections = {"Body": _body(results, settings), "Moon": _moon(results, settings)}
    sections["Craft"] = _craft(settings)
    if room := room_of(settings.shape):
        sections["Room"] = [f"{room.name}: {len(room.plates):,} plates"]
        sections["Room"] += [f"its space is {size_of(room)}, and holds {room.volume:.4g} m³"]
        sections["Room"] += [note for note in room.notes if not note.startswith(WARNED)]
    if results["planar"]:
        sections["Craft"].append("planar: it stands on its floor, and all that is under it counts")
    if results["apart"]:
        least = 2 * (settings.config.standoff + settings.config.craft_radius)
        sections["Other craft"] = [
            f"they stay {least:g} m apart, and come to rest up to {results['apart']:.3g} m apart"
        ]
    sections["Certified from rest"] = _starts(assessment.start)
    budget, times, config = assessment.budget, assessment.times, settings.config
    if layout := results["thrusters"]:
        sections["Thrusters"] = _thrusters(layout, settings.parameters)
        sections["If one thruster fails"] = _failures(layout, settings.parameters.mass)
    if config.orbit_rate:
        sections["Orbit"] = _orbit(config, budget)
    if distance := assessment.passive_from:
        place = "along the track" if config.orbit_rate else "from the centre, at rest in space,"
        sections["Passive safety"] = [
            f"a hold {distance:g} m or more {place} stays clear for {config.passive_time:g} s with "
            "the thrusters off"
        ]
    if len(assessment.levels) > 1:
        sections["Levels of thrust"] = _levels(assessment.levels, settings.parameters.mass)
    if budget and times:
        sections["Authority budget"] = str(budget).splitlines()
        ground = "the body as its spin sweeps it" if budget.keep_out else "the surface"
        if results["moon"]:
            ground = "all that the moon's orbit sweeps" if budget.keep_out else "the body"
        speeds = _approach(budget, assessment.speeds, config.standoff, ground)
        if beside := assessment.moon:
            sections["Authority budget beside the moon"] = str(beside.budget).splitlines()
            speeds += _approach(beside.budget, beside.speeds, config.standoff, "the moon")
        sections["Top safe approach speed"] = speeds
        sections["Step time"] = [
            f"median {times.median * 1e6:.0f} µs, worst {times.worst * 1e6:.0f} µs over "
            f"{TIMED_STATES} dives: {100 * times.worst / config.period:.2g}% of the period"
        ]
    if assessment.fuel:
        beside_moon = assessment.moon.fuel if assessment.moon else None
        sections["Fuel"] = _fuel(assessment.fuel, beside_moon, config.delta_v)
    site = assessment.site
    refusal = site.refusal if site else ""
    if site and site.funnel:
        sections["Landing site"] = _site(site.funnel, settings)
        *above, (lowest, crawl) = site.speeds.items()
        sections["Top descent speed"] = [
            *(f"{v:8.3g} m/s at {h:.6g} m above the site" for h, v in above),
            f"{crawl:8.3g} m/s from {lowest:.3g} m down to the ground",
        ]
    sections["Warnings"] = [line for text in results["warnings"] for line in _bullet(text)]
    if assessment.problems:
        verdict = "Verdict: NOT PROTECTED"
    else:
        verdict = "Verdict: PROTECTED"
        if assessment.protected_from:
            verdict += f" from {assessment.protected_from / 1000:.3g} km from the centre"
        if refusal:
            verdict += ", but the site CANNOT BE SERVED"
        else:
            verdict += ", and the site can be served" if site else ""
            verdict += ", but see the warnings" if results["warnings"] else ""
    problems = [*assessment.problems, *filter(None, [refusal])]
    advice = [line for text in problems for line in _bullet(text)]
    if assessment.changes:
        advice.append("Any one of these leaves a fifth of the thrust or more to brake with:")
        advice += [f"  {_setting(name, value)}" for name, value in assessment.changes.items()]
    blocks = [_block(title, lines) for title, lines in sections.items() if lines]
    blocks.append(_block(verdict, advice))
    if path := results["written"]:
        problems += settings.guessed
        step = "Edit it, then check it" if problems else "Fly it"
        command = "check" if problems else "demo --land" if site else "demo"
        command = "campaign" if room and not problems else command
        blocks.append(f"Wrote {path}. {step}: cbf-safety-filter {command} {shlex.quote(path)}")
    return "\n\n".join(blocks)


def starter_file(settings: Settings) -> str:
    """The settings as commented YAML, with those to fill in left as comments."""
    values = {name: v for name, v in settings.values.items() if name not in settings.guessed}
    text = format_parameter_file(values)
    text = re.sub(r"^    (\w+):", lambda key: _comment(key[1]) + key[0], text, flags=re.MULTILINE)
    if settings.guessed:
        text += "\n    # REQUIRED: these cannot be guessed. Fill them in.\n"
    for name in settings.guessed:
        text += f"{_comment(name)}    # {name}:\n"
    names = _TO_FILL_IN + _OF_A_MOON * bool(settings.parameters.moon_shape)
    if settings.config.orbit_rate:
        names = (*(name for name in names if name != "spin_rate"), "orbit_eccentricity")
    rest = [name for name in names if name not in settings.values]
    if rest:
        text += "\n    # The guarantee covers only what is declared. These are at their defaults.\n"
    for name in rest:
        text += f"{_comment(name)}    # {name}: {getattr(settings.parameters, name)!r}\n"
    return f"# cbf-safety-filter node --ros-args --params-file <this file>\n{text}"


def _comment(name: str) -> str:
    facts = _SPECS[name].metadata
    return f"    # {facts['description']}{facts['unit'] and ' [' + facts['unit'] + ']'}\n"


def _block(title: str, lines: list[str]) -> str:
    return "\n".join([title, *(f"  {line}" for line in lines)])


def _bullet(text: str) -> list[str]:
    return textwrap.wrap(f"{text}.", 96, initial_indent="- ", subsequent_indent="  ")


def _setting(name: str, value: Any) -> str:
    numbers = value if isinstance(value, list | tuple) else [value]
    words = ", ".join(f"{number:g}" for number in numbers)
    return f"{name} {words} {_SPECS[name].metadata['unit']}".rstrip()


def _approach(
    budget: Budget, speeds: dict[float, float], standoff: float, ground: str
) -> list[str]:
    rest = (budget.keep_out or standoff) + budget.margin
    return [
        *(f"{v:8.3g} m/s at {h:.6g} m from {ground}" for h, v in speeds.items()),
        f"the craft comes to rest {rest:.{6 if budget.keep_out else 4}g} m from {ground}",
    ]


def _mesh(body: dict[str, Any], shape: Shape) -> list[str]:
    health = f"closed, {body['volume']:.4g} m³" if body["volume"] else "no volume"
    count = f"{body['pieces']} pieces" if body["pieces"] > 1 else "one piece"
    return [
        f"{body['name']}: {size_of(shape)}",
        f"{body['plates']:,} plates with edges near {body['median_edge']:.3g} m, {count}, "
        + (health if body["closed"] else "open"),
        "; ".join(body["notes"]),
        f"gm {body['gm']:.6g} m³/s²"
        + (f", density {body['density']:.4g} kg/m³" if body["density"] else ""),
    ]


def _moon(results: dict[str, Any], settings: Settings) -> list[str]:
    if (moon := moon_of(settings.shape)) is None:
        return []
    place = f"{math.degrees(moon.phase):.4g}° from +x at spin_epoch"
    error = f"it is within {moon.position_error:g} m of where that circle puts it"
    lines = [*_mesh(results["moon"], moon.shape), f"{orbit_of(moon)}, {place}", error]
    return list(filter(None, lines))


def _body(results: dict[str, Any], settings: Settings) -> list[str]:
    body, gravity = results["body"], results["gravity_file"]
    if (shape := body_of(settings.shape)) is None:
        return []
    lines = _mesh(body, shape)
    if body["spin_rate"]:
        hours = 2 * math.pi / abs(body["spin_rate"]) / 3600
        lines.append(f"spin {body['spin_rate']:.6g} rad/s, one turn in {hours:.4g} h")
    if gravity:
        lines += [
            f"gravity file: {'; '.join(gravity['notes'])}",
            f"  gap from constant density: {gravity['outside_error']:.2g} m/s² outside the "
            "bounding sphere (sampled),",
            f"  {gravity['inside_error']:.2g} m/s² inside it (estimated: no series holds)",
        ]
    return list(filter(None, lines))


def _orbit(config: FilterConfig, budget: Budget | None) -> list[str]:
    distance = config.orbit_radius
    lines = [
        f"{distance / 1000:.6g} km from the centre of a planet of gm {config.planet_gm:.4g} "
        f"m³/s², with an eccentricity of at most {config.orbit_eccentricity:g}"
    ]
    if budget:
        lines.append(
            f"braking serves within {budget.reach:.3g} m along x, and up to "
            f"{budget.speed_limit:.3g} m/s; beyond that, a burn and a drift do"
        )
    return lines


def _site(funnel: Funnel, settings: Settings) -> list[str]:
    moved = math.dist(funnel.position, settings.parameters.site_position)
    place = ", ".join(f"{x:.2f}" for x in funnel.position)
    axis = ", ".join(f"{x:.3f}" for x in funnel.axis)
    mouth = funnel.width + funnel.height * math.tan(funnel.half_angle)
    frame = " in the moon's own frame" * funnel.on_moon
    return [
        f"at ({place}) m{frame}"
        + (f", {moved:.2f} m from where it was given" if moved >= 0.005 else ""),
        f"a touch is within {funnel.radius:g} m of that, at {funnel.contact_speed:g} m/s or less",
        f"funnel {funnel.height:.4g} m tall along ({axis}), half angle "
        f"{math.degrees(funnel.half_angle):.3g}°",
        f"its radius is {funnel.width:.3g} m at the site and {mouth:.4g} m at the top; the ground "
        f"in it rises to {funnel.highest:.2f} m",
    ]


def _fuel(needs: FuelNeeds, beside_moon: FuelNeeds | None, tank: float | None) -> list[str]:
    lines = [f"a hover costs about {needs.hover:.3g} m/s a day"]
    if beside_moon:
        lines.append(f"beside the moon it costs about {beside_moon.hover:.3g} m/s a day")
    if tank is None:
        return [*lines, "no reserve is kept: give --delta-v, or the craft falls when it runs dry"]
    if needs.reserve is not None:
        cost = f"{needs.reserve:.3g} m/s, and up to {needs.most_reserve:.3g}"
        lines.append(f"the reserve for leaving from a hover is about {cost}; the tank has {tank:g}")
    if needs.counted is not None:
        lines.append(_endurance("the count of a hover", needs.counted, needs.endurance))
    if (most := needs.counted_with_torque) and most > 1.001 * (needs.counted or 0.0):
        lines[-1] = _endurance("with no torque, the count", needs.counted or 0.0, needs.endurance)
        lines.append(_endurance("with the most torque, it", most, needs.endurance_with_torque))
    if beside_moon and beside_moon.reserve is not None:
        cost = f"{beside_moon.reserve:.3g} m/s, and up to {beside_moon.most_reserve:.3g}"
        lines.append(f"from beside the moon it is about {cost}")
    return lines


def _endurance(subject: str, daily: float, seconds: float | None) -> str:
    falls = f"{subject} falls by {daily:.3g} m/s a day"
    if seconds is None:
        return falls
    hours = seconds / 3600
    time = f"{hours / 24:.3g} days" if hours > 48 else f"{hours:.3g} h"
    return f"{falls}, so the craft can hover for {time} before it must leave"


def _starts(start: Starts) -> list[str]:
    places = {"every surface": start.from_surface, "every other craft": start.apart}
    lines = [f"start {gap:g} m or more from {name}" for name, gap in places.items() if gap]
    if start.pair:
        clear = f"{start.pair_from_surface:g} m or more from every surface"
        lines.append(f"two craft alone can start {start.pair:g} m apart, if both are {clear}")
    return lines


def _levels(levels: tuple[ThrustLevel, ...], mass: float) -> list[str]:
    lines = []
    for level in levels:
        unused = ", ".join(map(str, level.unused))
        lines.append(
            f"{level.use}: {level.least * mass:.3g} N in every direction, and up to "
            f"{level.most * mass:.3g} N" + (unused and f", without thruster {unused}")
        )
    return lines


def _thrusters(layout: dict[str, Any], parameters: Parameters) -> list[str]:
    mass, failed = parameters.mass, ", ".join(f"{n:g}" for n in parameters.failed_thrusters)
    spans = zip("xyz", *layout["axes"], strict=True)
    least, most = layout["least"] * mass, layout["most"] * mass
    back = f" ({layout['reversible']} reversible)" if layout["reversible"] else ""
    lines = [
        f"{layout['count']} thrusters{back}{failed and f' (failed: {failed})'}, which keep "
        f"{layout['max_torque']:g} N·m of torque in reserve"
        + " (sized to them: set max_torque to what your attitude control needs)"
        * (parameters.max_torque < 0),
        f"{least:.3g} N in every direction, and up to {most:.3g} N",
        ", ".join(
            f"{axis} from {low * mass:.3g} to {high * mass:.3g} N" for axis, low, high in spans
        ),
    ]
    if mismatch := layout["mismatch"]:
        lines.append(
            "the thrust errors are those of the net force; if each thruster has its own, add up "
            f"to {mismatch:.2g} m/s² to disturbance_bound"
        )
    return lines


def _failures(layout: dict[str, Any], mass: float) -> list[str]:
    verdicts: dict[str, list[str]] = {}
    for failure in layout["failures"]:
        edge = failure["protected_from"]
        verdict = "protected" + f" only from {edge / 1000:.3g} km from the centre" * bool(edge)
        verdict += f", with {failure['thrust'] * mass:.3g} N in every direction"
        verdict = f"NOT PROTECTED: {failure['problem']}" if failure["problem"] else verdict
        verdicts.setdefault(verdict, []).append(str(failure["thruster"]))
    return [f"{', '.join(numbers)}: {verdict}" for verdict, numbers in verdicts.items()]


def _craft(settings: Settings) -> list[str]:
    names: tuple[str, ...] = ("mass", "max_thrust", "standoff", "period", "max_state_age")
    names = tuple(name for name in names if getattr(settings.parameters, name) != ())
    lines = [", ".join(_setting(name, getattr(settings.parameters, name)) for name in names)]
    if settings.config.craft_radius:
        radius = _setting("craft_radius", settings.config.craft_radius)
        lines.append(f"{radius}; the distances below are from the craft's origin")
    if settings.config.modulate:
        lines.append("modulate: the filter gives each thruster its on-time")
    if settings.assumed:
        lines.append(f"assumed: {', '.join(settings.assumed)}")
    return lines
