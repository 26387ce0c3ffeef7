"""The panels of the report that show a limit, or the band, with the quantity that it bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import SymmetricalLogLocator

from ..base.parallel import Array
from ..results.limits import LimitReport
from ..results.trajectory import Trajectory
from .course import Course, Side
from .style import ACTIVE, ALLOWED, COLD, END_POINT, GREY, INK, WARM, draw_level, shortened

# A bound is left out of its panel if it is this many times the quantity's range away from it, as
# it would flatten the curve. Like the next one, this bears only on the look.
FAR_AWAY = 10

# The axis of the error turns logarithmic outside the band if the error starts this many widths out.
WIDE_RANGE = 10


@dataclass(frozen=True)
class Panel:
    """The sides of one limit that bound the same quantity: `lower` and `upper`, or one other."""

    reports: list[LimitReport]

    @property
    def binds(self) -> bool:
        return any(report.active for report in self.reports)


def panels_of(result: Trajectory) -> list[Panel]:
    """A panel for each quantity that a limit bounds. Those that bind come first."""
    groups: dict[tuple[str, str], list[LimitReport]] = {}
    for report in result.limits:
        if not report.is_goal:
            kind = "value" if report.side in ("lower", "upper") else report.side
            groups.setdefault((report.name, kind), []).append(report)
    return sorted(map(Panel, groups.values()), key=lambda panel: not panel.binds)


def draw_limit(axes: Axes, panel: Panel, times: Array, course: Course) -> None:
    """A quantity over time with its bounds, shaded where one of them binds."""
    first = panel.reports[0]
    sides = [course.sides[report.name, report.side] for report in panel.reports]
    title = shortened(first.name, 26)
    if first.side in ("spread", "rate") and not first.name.startswith(first.side):
        title += f": {first.side}"
    varies = any(side.bound is None for side in sides)
    axes.set_title(title + ": room left" * varies)
    if varies:
        for report, side in zip(panel.reports, sides, strict=True):
            colour = WARM if report.side == "upper" else COLD
            axes.plot(times[1:], -side.reading.excess, color=colour, label=f"{report.side} bound")
        axes.axhline(0, color=GREY, linestyle="--", linewidth=1.2)
        axes.legend(loc="best")
    else:
        _draw_quantity(axes, times, sides, first.side)
    for start, end in (span for report in panel.reports for span in report.active):
        axes.axvspan(start, end, color=ACTIVE, alpha=0.22, linewidth=0)
    if panel.binds:
        axes.text(
            0.99, 0.02, "shaded: it binds", color=GREY, size=9, ha="right", transform=axes.transAxes
        )
    axes.margins(y=0.16)


def _draw_quantity(axes: Axes, times: Array, sides: Sequence[Side], kind: str) -> None:
    lowest, highest = sides[0].reading.lowest, sides[0].reading.highest
    curves = [(highest, INK)]
    if not np.array_equal(lowest, highest):
        curves = [(highest, WARM), (lowest, COLD)]
        if len(sides) == 1 and kind != "rate":
            del curves[kind == "upper"]  # the other extreme has no bound
    for values, colour in curves:
        if not (
            start := sides[0].reading.start_range
        ):  # it belongs to a whole step, and not to its end
            axes.stairs(values, times, baseline=None, color=colour, linewidth=1.5)
        else:
            axes.plot(times, np.append(start[colour != COLD], values), color=colour)

    levels = [(side.bound or 0.0, side.constraint.side == "lower") for side in sides]
    if kind == "rate":  # it bounds a fall too, which is drawn only if the quantity falls
        levels += [(-levels[0][0], True)] * bool(lowest.min(initial=0.0) < -0.1 * levels[0][0])
    low, high = lowest.min(initial=np.inf), highest.max(initial=-np.inf)
    far = []
    for level, is_floor in levels:
        text = f"at {'least' if is_floor else 'most'} {level:.6g}"
        if max(level - high, low - level) > FAR_AWAY * sides[0].reading.scale:
            far.append(text)
        else:
            draw_level(axes, level, text, below=is_floor)
    axes.text(0.02, 0.98, ", ".join(far), color=GREY, va="top", transform=axes.transAxes)


def draw_band(axes: Axes, result: Trajectory, course: Course) -> None:
    """The least and the greatest error where the goal is measured, against the band."""
    below, above = result.problem.band or (math.inf, math.inf)
    lowest, highest = course.errors
    axes.set_title("Difference from the target")
    if np.array_equal(lowest, highest):
        axes.plot(result.times, highest, color=INK, **END_POINT)
    else:
        axes.plot(result.times, highest, color=WARM, **END_POINT)
        axes.plot(result.times, lowest, color=COLD, **END_POINT)

    widths = [width for width in (below, above) if math.isfinite(width)]
    width, size = max(widths), abs(course.errors).max()
    if 0 < WIDE_RANGE * width < size:
        linear = 10.0 ** math.ceil(math.log10(width))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=linear, base=10))
        axes.yaxis.set_major_formatter("{x:g}")
    for level, is_floor in ((0.0 - below, True), (above, False)):
        if math.isfinite(level):
            draw_level(
                axes, level, f"at {'least' if is_floor else 'most'} {level:.4g}", below=is_floor
            )
    axes.margins(y=0.1)
    bottom, top = axes.get_ylim()
    axes.axhspan(max(-below, bottom), min(above, top), color=ALLOWED, alpha=0.1, linewidth=0)
    axes.set_ylim(bottom, top)
