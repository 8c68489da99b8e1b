"""The charts of a flight to a site."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array, Indices, Shape
from cbf_safety_filter.report import facts as style
from cbf_safety_filter.report.charts import Chart, Curve
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.sim.contact import height_and_offset, within
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.vectors import across, cross

_ROCK, _STANDOFF, _FUNNEL = "#6a655f", "#3a2536", "#17343a"
_TURN = np.linspace(0.0, 2 * math.pi, 73)


def landing_charts(log: FlightLog, shape: Shape, steps: Indices, standoff: float) -> list[Chart]:
    """The funnel from the side, speed by height, its last metres, and the site from above."""
    if log.funnel is None:
        return []
    view = _View(log, log.funnel, steps)
    highest = float(view.path[within(log.funnel, log.position[steps]), 2].max(initial=0.0))
    top = 1.15 * min(log.funnel.height, np.fmax(highest, 2.5 * standoff))
    # The height from which the filter lets the craft come at four times the contact speed.
    low = log.funnel.crawl_height + 8 * log.funnel.contact_speed**2 / log.funnel.braking
    return [
        view.side(Judge(shape), top, standoff),
        view.speeds("Speed against height", top, legend=True),
        view.speeds("The last metres", min(1.2 * low, top / 2), legend=False),
        view.plan(),
    ]


def outline(funnel: Funnel) -> Array:
    """Points that draw the funnel in the body-fixed frame, with rows of NaN between strokes."""
    first = across(np.array(funnel.axis), np.zeros(3))
    spokes = np.outer(np.cos(_TURN), first)
    spokes += np.outer(np.sin(_TURN), cross(np.array(funnel.axis), first))
    foot, mouth = (
        funnel.position + z * np.array(funnel.axis) + _wall(funnel, z) * spokes
        for z in (0.0, funnel.height)
    )
    ribs = np.stack([foot, mouth], axis=1)[:-1:9]
    return np.vstack([np.vstack([stroke, np.full(3, np.nan)]) for stroke in (foot, mouth, *ribs)])


def _wall(funnel: Funnel, height: float) -> float:
    return max(funnel.width + height * math.tan(funnel.half_angle), 0.0)


class _View:
    """The flight in the site's axes: x across the funnel where the path strays most, and z up."""

    def __init__(self, log: FlightLog, funnel: Funnel, steps: Indices) -> None:
        self._log, self._funnel, self._steps = log, funnel, steps
        self._inside = within(funnel, log.position[steps])
        offsets = height_and_offset(funnel, log.position[steps])[1]
        axis = np.array(funnel.axis)
        y = across(axis, offsets[(np.linalg.norm(offsets, axis=1) * self._inside).argmax()])
        self._axes = np.array([cross(y, axis), y, axis])
        self.path = self._local(log.position[steps])
        self._met = self._local([contact.position for contact in log.contacts])

    def side(self, judge: Judge, top: float, standoff: float) -> Chart:
        funnel, bottom = self._funnel, -0.12 * top
        half = max(1.2 * _wall(funnel, top), 0.55 * top)
        x = 3 * half * np.linspace(-1, 1, 401) ** 3  # finest at the site, and wider than any frame

        def under(name: str, colour: str, clearance: float) -> Curve:
            z = self._level(judge, x, 2 * top, clearance).clip(min=-2 * top)
            return Curve(name, "area", colour, np.r_[x, x[-1], x[0]], np.r_[z, -2 * top, -2 * top])

        tip = -funnel.width / math.tan(funnel.half_angle) if funnel.half_angle else -math.inf
        floor = max(-funnel.depth, tip)
        z = [floor, funnel.height, funnel.height, floor, floor]
        walls = np.array([_wall(funnel, height) for height in z]) * (1, 1, -1, -1, 1)
        curves = [under("standoff", _STANDOFF, standoff)] if standoff > 0 else []
        curves += [
            Curve("", "area", _FUNNEL, walls, z),
            Curve("funnel", "thin", style.GOOD, walls, z),
            under("", _ROCK, 0.0),
            *self._by_mode(self.path[:, 0], self.path[:, 2], named=True),
            *self._contacts(self._met[:, 0], self._met[:, 2], named=True),
        ]
        labels = "across the funnel (m)", "height over the site (m)"
        return Chart("The funnel", *labels, (-half, half), (bottom, top), curves, to_scale=True)

    def speeds(self, title: str, top: float, legend: bool) -> Chart:
        funnel, height = self._funnel, self.path[:, 2]
        bottom = min(-0.04 * top, float(height[self._inside].min(initial=0.0)) - 0.02 * top)
        z = bottom + (min(top, funnel.height) - bottom) * np.linspace(0, 1, 200) ** 2
        limit = [funnel.top_speed(level) for level in z]
        sink = -self._log.velocity[self._steps] @ self._axes[2]
        sink[~self._inside] = np.nan
        # The ground stops the craft at once. A line to the next step would show it slowing.
        after = np.searchsorted(
            self._log.time[self._steps], [c.time for c in self._log.contacts], "right"
        )
        sink[after[after < len(sink)]] = np.nan
        met = [contact.speed for contact in self._log.contacts]
        fastest = max(limit[-1], funnel.contact_speed, *sink[self._inside & (height < top)], *met)
        curves = [
            Curve(
                "contact speed" * legend,
                "dashed",
                style.BAD,
                z[[0, -1]],
                [funnel.contact_speed] * 2,
            ),
            *self._by_mode(height, sink),
            Curve("filter's limit" * legend, "thin", style.TEXT, z, limit),
            *self._contacts(self._met[:, 2], met),
        ]
        labels = "height over the site (m)", "speed of descent (m/s)"
        return Chart(title, *labels, (bottom, top), (0.0, 1.1 * fastest), curves)

    def plan(self) -> Chart:
        radius = self._funnel.radius
        half = 1.25 * max(radius, float(np.abs(self._met[:, :2]).max(initial=0.0)))
        x, y = np.where(self._inside, self.path[:, :2].T, np.nan)
        rim = radius * np.cos(_TURN), radius * np.sin(_TURN)
        curves = [
            Curve("", "area", _FUNNEL, *rim),
            Curve("site", "dashed", style.BAD, *rim),
            *self._by_mode(x, y),
            *self._contacts(self._met[:, 0], self._met[:, 1]),
        ]
        span = -half, half
        return Chart("Contact, from above", "m", "m", span, span, curves, to_scale=True)

    def _local(self, points: ArrayLike) -> Array:
        return np.asarray((np.reshape(points, (-1, 3)) - self._funnel.position) @ self._axes.T)

    def _level(self, judge: Judge, x: Array, top: float, clearance: float) -> Array:
        """Coming down from ``top`` at each x, the first height that is so near the surface."""
        columns = self._funnel.position + np.outer(x, self._axes[0])
        free = np.array([not judge.inside(point) for point in columns + top * self._axes[2]])
        z = np.full(len(x), top)
        clearance = max(clearance, 1e-6 * top)  # or rounding would let a column through the ground
        for _ in range(60):  # a stride of the distance cannot overshoot
            height = judge.distance(columns + np.outer(z, self._axes[2])) - clearance
            z -= free * height.clip(0.0, top)
        return z

    def _by_mode(self, x: Array, y: Array, named: bool = False) -> list[Curve]:
        curves = []
        for mode in style.modes_present(self._log):
            chosen = self._log.mode[self._steps] == mode
            chosen[1:] |= chosen[:-1].copy()  # each step is drawn up to the next
            colour, label = style.mode_style(mode)
            curves.append(Curve(label * named, "line", colour, x, np.where(chosen, y, np.nan)))
        return curves

    def _contacts(self, x: ArrayLike, y: ArrayLike, named: bool = False) -> list[Curve]:
        touch = np.array([contact.touch for contact in self._log.contacts], dtype=bool)
        return [
            Curve(name * named, "dots", colour, np.asarray(x)[chosen], np.asarray(y)[chosen])
            for name, colour, chosen in (("touch", style.GOOD, touch), ("crash", style.BAD, ~touch))
            if chosen.any()
        ]
