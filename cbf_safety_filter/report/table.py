"""The table demo's picture: the paths from above, and each distance against its promise."""

from collections.abc import Mapping
from os import PathLike

import numpy as np

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import require
from cbf_safety_filter.report.png import save_picture

_CRAFT = "#0072b2", "#d55e00", "#009e73"
_LINES = "#444444", "#a0824f", "#cc79a7"


def write_table_picture(
    paths: Array,
    room: Shape,
    body: Shape,
    standoff: float,
    distances: Mapping[str, tuple[Array, float]],
    path: str | PathLike[str],
    force: bool = False,
) -> None:
    """``distances`` are at each knot, with what is promised of them."""
    figure = require("matplotlib.figure", "report").Figure((11, 4.8), 110, layout="constrained")
    circle = require("matplotlib.patches", "report").Circle
    above, chart = figure.subplots(1, 2, width_ratios=(1, 1.25))
    low, high = room.vertices.min(axis=0), room.vertices.max(axis=0)
    for inset, style in ((0.0, {"lw": 3}), (standoff, {"lw": 0.8, "ls": "--"})):
        (a, b, _), (c, d, _) = low + inset, high - inset
        above.plot([a, c, c, a, a], [b, b, d, d, b], color=_LINES[0], **style)
    x, y, _ = body.vertices.T
    above.tripcolor(
        x, y, body.plates, facecolors=np.ones(len(body.plates)), cmap="copper", vmin=-2, vmax=3
    )
    nearest = int(list(distances.values())[-1][0].argmin())
    for knots, colour in zip(paths, _CRAFT, strict=True):
        above.plot(*knots[:, 1:3].T, color=colour, lw=1.5)
        above.plot(*knots[0, 1:3], "o", color=colour)
        above.add_patch(circle(knots[nearest, 1:3], standoff, color=colour, alpha=0.25, lw=0))
    title = "From above. Discs: standoffs, at the closest pass"
    above.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=title)
    for (name, (distance, promise)), colour in zip(distances.items(), _LINES, strict=True):
        chart.plot(
            paths[0, :, 0], distance / promise, color=colour, label=f"{name} ({promise:g} m)"
        )
    chart.axhspan(0, 1, color="#d62728", alpha=0.12, lw=0)
    chart.set(xlabel="time (s)", ylabel="least distance ÷ what is promised", ylim=(0, 5))
    chart.set(title="Three planners ram the asteroid, each other and the walls", xmargin=0)
    chart.legend(loc="lower center", ncols=3, frameon=False, fontsize=9, columnspacing=1)
    save_picture(figure, path, 110, force)
