"""The report: one picture of a solution."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..base.parallel import Array
from ..problems import MeshProblem
from ..results.trajectory import Trajectory
from .course import Course
from .limit_panels import draw_band, draw_limit, panels_of
from .paraview import printable
from .raster import Image
from .style import COLD, END_POINT, GREY, INK, WARM, draw_level, set_time_axis, shortened
from .tables import kind_of, radius_of

_COLOURS = ListedColormap(colormaps["inferno"](np.linspace(0.1, 0.93, 25)))  # no black, no white
# What fits on a page. The tables have the rest.
_MOST_LANES, _MOST_PANELS, _PANELS_IN_A_ROW = 12, 9, 3
_WIDTH, _MAIN_HEIGHT, _ROW_HEIGHT = 12.0, 7.2, 2.7  # inches
_PROBE_COLOURS = ("#2a9d8f", "#8e5ea2", "#b08900", "#5c7f2c", "#d0689a", "#555555")
_TITLES = {
    "solution": "Least time:",
    "closest approach": "Closest approach, at",
    "simulation": "Simulation of",
}
_STYLE: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.usetex": False,
    "text.parse_math": False,  # a name with dollar signs stays text
    "axes.formatter.use_mathtext": False,
}


def write_report(
    path: Path, solution: Trajectory, course: Course, quantity: str, time_unit: str
) -> None:
    """Draw the schedule, the distance, the range of the state, the final state and the limits."""
    quantity = printable(quantity)
    problem = solution.problem
    if isinstance(problem, MeshProblem) and ufl.TestFunction(problem.function_space).ufl_shape:
        quantity = f"length of the {quantity}"
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Beside a radius, the band has no place in the main part and joins the limits.
        has_both = radius_of(solution) is not None and problem.band is not None
        painters: list[Callable[[Axes], None]] = [
            partial(draw_limit, panel=panel, times=solution.times, course=course)
            for panel in (panels_of(solution) if len(solution.times) > 1 else [])
        ]
        painters[:0] = [partial(draw_band, result=solution, course=course)] * has_both
        figure, main, panels = _lay_out(min(len(painters), _MOST_PANELS))
        title = f"{_TITLES[kind_of(solution)]} {solution.time:.6g} {time_unit}"
        figure.suptitle(title, size=15, weight="bold")
        (schedule, distance), (final, extremes) = main
        _draw_schedule(schedule, solution, course)
        if radius_of(solution) is None and problem.band is not None:
            draw_band(distance, solution, course)
        else:
            _draw_distance(distance, solution, course)
        _draw_extremes(extremes, solution, course, quantity)
        for axes, paint in zip(panels, painters, strict=False):
            paint(axes)
        for axes in (schedule, distance, extremes, *panels):
            set_time_axis(axes, solution.time, solution.times[-1], time_unit)
        is_solid = isinstance(problem, MeshProblem) and problem.mesh.topology.dim == 3
        final.set_title(f"Final {quantity}" + " on the surface" * is_solid)
        if isinstance(course.final, Image):
            _draw_image(final, course.final)
        elif isinstance(problem, MeshProblem):
            final.plot(*course.final, color=WARM)
            final.set_xlabel("position")
        else:
            final.plot(*course.final, "o", color=WARM, markersize=4)
            final.set_xlabel("component")
            final.locator_params("x", integer=True)
        figure.savefig(path, dpi=110)


def _lay_out(count: int) -> tuple[Figure, Any, list[Axes]]:
    """A figure, its two by two main axes, and `count` smaller axes below them."""
    rows = math.ceil(count / _PANELS_IN_A_ROW)
    heights = [_MAIN_HEIGHT, *[_ROW_HEIGHT] * rows]
    layout = ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.08)
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout=layout)
    top, *below = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    shares = np.array_split(np.arange(count), rows) if rows else []
    panels = [
        axes
        for part, share in zip(below, shares, strict=True)
        for axes in part.subplots(1, len(share), squeeze=False)[0]
    ]
    return figure, top.subplots(2, 2, width_ratios=[1.15, 1]), panels


def _draw_schedule(axes: Axes, solution: Trajectory, course: Course) -> None:
    """One lane for each control, from its lower to its upper bound."""
    if len(solution.times) == 1:
        axes.set(title="Schedule", yticks=[])
        axes.text(0.5, 0.5, "The start is within the tolerance.", ha="center", color=GREY)
        return
    names = list(course.controls)[:_MOST_LANES]
    rest = f" (the first {len(names)} of {len(course.controls)} controls)"
    axes.set_title("Schedule" + rest * (len(names) < len(course.controls)))
    controls = dict(
        zip(solution.problem.names, getattr(solution.problem, "controls", ()), strict=False)
    )
    ticks: dict[float, str] = {}
    for lane, name in enumerate(names):
        bounds = [getattr(controls.get(name), end, None) for end in ("lower", "upper")]
        ends = np.append([float(b) for b in bounds if isinstance(b, Real)], course.controls[name])
        low, high = ends.min(), ends.max()
        _draw_lane(axes, solution.times, course.controls[name], low, high, -lane)
        ticks |= {-lane + 0.0: f"{low:.4g}", -lane + 0.7: f"{high:.4g}" * bool(high > low)}
    labels = [shortened(name) for name in names]
    axes.set_yticks(0.35 - np.arange(len(names)), labels)
    axes.set_ylim(0.85 - len(names), 0.85)
    axes.tick_params(axis="y", length=0)
    values = axes.secondary_yaxis("right")
    values.set_yticks(
        list(ticks), list(ticks.values()), size=8 if len(names) < 8 else 5, color=GREY
    )
    values.spines["right"].set_visible(False)


def _draw_lane(axes: Axes, times: Array, spread: Array, low: float, high: float, base: int) -> None:
    """The mean of a control, filled up from zero, on a band from its least to greatest value."""

    def height(values: Any) -> Array:
        return base + 0.7 * (np.clip(values, low, high) - low) / (high - low or 1)

    least, mean, greatest = height(np.pad(spread, ((0, 0), (0, 1)), "edge"))
    zero = height(0.0)
    axes.axhspan(base, base + 0.7, color="#f4f4f4", linewidth=0)
    fill: Any = {"step": "post", "linewidth": 0}
    axes.fill_between(times, least, greatest, color=GREY, alpha=0.25, **fill)
    axes.fill_between(times, zero, np.maximum(mean, zero), color=WARM, alpha=0.55, **fill)
    axes.fill_between(times, zero, np.minimum(mean, zero), color=COLD, alpha=0.55, **fill)
    axes.step(times, mean, where="post", color=INK, linewidth=1)


def _draw_distance(axes: Axes, solution: Trajectory, course: Course) -> None:
    radius = radius_of(solution)
    axes.set_title("Distance to the target")
    axes.plot(solution.times, course.distance, color=INK, **END_POINT)
    if radius is None:
        return
    draw_level(axes, radius, f"tolerance {radius:.4g}")
    if course.distance.max() > 30 * radius:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="y", which="minor", labelleft=False)
    else:
        axes.set_ylim(bottom=0)


def _draw_extremes(axes: Axes, solution: Trajectory, course: Course, quantity: str) -> None:
    axes.set_title(f"Highest and lowest {quantity}")
    axes.fill_between(solution.times, course.lowest, course.highest, color="#f0f0f0")
    axes.plot(solution.times, course.highest, color=WARM, **END_POINT)
    axes.plot(solution.times, course.lowest, color=COLD, **END_POINT)
    for values, colour in zip(course.probes.values(), _PROBE_COLOURS, strict=False):
        axes.plot(solution.times, values, color=colour, linewidth=1.2, linestyle="--")
    # Given apart from the lines, a label may start with an underscore.
    labels = ["highest", "lowest", *map(shortened, course.probes)]
    axes.legend(axes.lines, labels[: len(axes.lines)], loc="best")


def _draw_image(axes: Axes, image: Image) -> None:
    shown = image.values[np.isfinite(image.values)]
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
    margin = 1e-3 * (abs(high) or 1) * (high - low <= 1e-9 * abs(high))  # round-off is no pattern
    scale = ScalarMappable(Normalize(low - margin, high + margin), _COLOURS)
    colours = scale.to_rgba(image.values)
    if image.is_flat:
        horizontal, vertical, _ = ("xyz"[axis] for axis in image.view.argmax(axis=1))
        axes.set(xlabel=horizontal, ylabel=vertical)
    else:
        colours[..., :3] *= np.nan_to_num(image.light)[..., None]
        axes.set_axis_off()
        _draw_compass(axes, image.view)
    axes.imshow(colours, origin="lower", extent=image.extent)
    axes.set_adjustable("datalim")
    axes.figure.colorbar(scale, cax=axes.inset_axes((1.015, 0, 0.025, 1)))


def _draw_compass(axes: Axes, view: Array) -> None:
    for name, direction in zip("xyz", view[:2].T, strict=True):
        line = {"arrowstyle": "-", "color": GREY, "shrinkA": 0, "shrinkB": 0}
        place: Any = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "arrowprops": line,
        }
        axes.annotate(name, (-0.06, 0.05), 26 * direction, ha="center", va="center", **place)
