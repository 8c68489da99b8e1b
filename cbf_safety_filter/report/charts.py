"""Charts as plain curves, which the picture and the page both draw, and those against time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.report import facts as style
from cbf_safety_filter.report.thinning import thin_steps
from cbf_safety_filter.sim.log import FlightLog

Kind = Literal["line", "thin", "dashed", "area", "dots"]
Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Curve:
    """NaN breaks a line. Later curves lie on top, and one with no name is not in the legend."""

    name: str
    kind: Kind
    colour: str
    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True, eq=False)
class Chart:
    """One that is ``to_scale`` shows at least its spans, with a metre as long on both axes."""

    title: str
    x_label: str
    y_label: str
    x_span: Span
    y_span: Span
    curves: list[Curve]
    to_scale: bool = False


def time_charts(log: FlightLog, limit: int) -> list[Chart]:
    """Those that only some flights have, each of about ``limit`` steps."""
    charts = (draw(log, limit) for draw in (_fuel_chart, _separation_chart, _drift_chart))
    return [chart for chart in charts if chart]


def _drift_chart(log: FlightLog, limit: int) -> Chart | None:
    if not log.has_drift:
        return None
    (scale, unit), steps = style.time_unit(np.ptp(log.time)), thin_steps(log, limit)
    steps = np.union1d(steps, np.nanargmin(log.drift_time))
    time, most = (log.time[steps] - log.time[0]) / scale, float(np.nanmax(log.drift_time))
    wanted = float(np.fmax(style.passive_time_of(log), most))
    size, own_unit = style.time_unit(wanted)
    end = 1.01 * float(time.max()) or 1.0
    curves = [
        Curve("proved", "line", style.GOOD, time, log.drift_time[steps] / size),
        Curve("passive_time", "dashed", style.WARNING, [0.0, end], [wanted / size] * 2),
    ]
    top = 1.15 * wanted / size or 1.0
    labels = "Clear with the thrusters off", f"time ({unit})", own_unit
    return Chart(*labels, (0.0, end), (-0.03 * top, top), curves)


def _separation_chart(log: FlightLog, limit: int) -> Chart | None:
    if not np.isfinite(gaps := log.of_all("separation")).any():
        return None
    (scale, unit), promise = style.time_unit(np.ptp(log.time)), 2 * style.standoff_of(log)
    curves, end = [], 1.01 * float(np.ptp(log.time)) / scale or 1.0
    for number, craft in enumerate(log.fleet):
        steps = thin_steps(craft, limit)
        gap = np.where(np.isfinite(craft.separation), craft.separation, np.nan)[steps]
        time = (craft.time[steps] - log.time[0]) / scale
        curves.append(Curve(craft.name, "thin", style.craft_colour(number), time, gap))
    curves.append(Curve("two standoffs", "dashed", style.BAD, [0.0, end], [promise] * 2))
    top = 1.08 * float(np.fmax(gaps[np.isfinite(gaps)].max(), promise)) or 1.0
    labels = "Nearest craft", f"time ({unit})", "m"
    return Chart(*labels, (0.0, end), (0.0, top), curves)


def _fuel_chart(log: FlightLog, limit: int) -> Chart | None:
    if not np.isfinite(log.fuel).any():
        return None
    (scale, unit), steps = style.time_unit(np.ptp(log.time)), thin_steps(log, limit)
    time = (log.time[steps] - log.time[0]) / scale
    curves = [Curve("in the tank", "line", style.GOOD, time, log.fuel[steps])]
    reserve = np.where(np.isfinite(log.reserve[steps]), log.reserve[steps], np.nan)
    if np.isfinite(reserve).any():
        curves.append(Curve("reserve", "dashed", style.WARNING, time, reserve))
    top = 1.08 * float(np.nanmax(log.fuel)) or 1.0
    spans = (0.0, 1.01 * float(time.max()) or 1.0), (-0.03 * top, top)
    return Chart("Fuel", f"time ({unit})", "Δv (m/s)", *spans, curves)
