"""A first schedule, from nothing but the problem.

Constant controls are tried on steps that double in length, which passes every time scale in a few
dozen steps. The result bears on speed, and on which local optimum is found.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..base.parallel import Array
from .plant import Plant, Schedule
from .stepping import StepFailure

# The most doublings of the time, and the relative accuracy of their steps.
DOUBLINGS, ROUGH = 50, 1e-4
# The first time is when a constant control has made this share of all the progress that it makes.
# Starting early favours the first arrival over later ones.
PROGRESS = 0.7
# The doubling ends when the state has come to rest: when a step moves it by this share of its way.
AT_REST = 0.02


@dataclass(frozen=True, eq=False)
class Opening:
    """A constant control in the unit box, a final time for it, and how promising the two are."""

    control: Array
    time: float
    rank: float


def openings(plant: Plant, longest: float) -> list[Opening]:
    """Constant controls with their times, the most promising first. Collective."""
    is_free = plant.half_width > 0
    levels = [np.where(is_free, level, -1.0) for level in (0.0, 1.0, -1.0)]
    found = [_opening(plant, control, longest) for control in levels]
    # The middle comes first unless it makes much less progress, since it is far from the limits.
    best = min(each.rank for each in found)
    return sorted(
        found,
        key=lambda each: best - 1 if each is found[0] and each.rank <= best / 2 else each.rank,
    )


def _opening(plant: Plant, control: Array, longest: float) -> Opening:
    first = min(_shortest_scale(plant, plant.in_units(control)), longest)
    gap = _error(plant, plant.system.initial)
    times, gains, ways = [first], [0.0], [0.0]
    with suppress(StepFailure):
        for time, state in _doubling(plant, control, first, longest):
            times.append(time)
            gains.append(1 - _error(plant, state) / gap if gap else 0.0)
            ways.append(plant.system.norm(state - plant.system.initial))
            has_passed = gains[-1] < max(gains) - 1 or max(gains) > 1 - AT_REST
            if has_passed or abs(ways[-1] - ways[-2]) < AT_REST * ways[-1]:
                break
    # A control that makes no progress still shows how long the state takes to move.
    course = np.array(gains if max(gains) > AT_REST else ways)
    return Opening(control, times[np.argmax(course >= PROGRESS * course.max())], -max(gains))


def _doubling(
    plant: Plant, control: Array, first: float, longest: float
) -> Iterator[tuple[float, Array]]:
    ends = np.unique(np.minimum(first * 2.0 ** np.arange(DOUBLINGS), longest))
    values = np.tile(plant.in_units(control), (ends.size, 1))
    return zip(
        ends.tolist(), plant.stepper.states(np.append(0.0, ends), values, ROUGH), strict=True
    )


def _error(plant: Plant, state: Array) -> float:
    """How far a state is from the goal: by its distance, or else by the band."""
    requirements = plant.requirements
    if requirements.radius:
        return max(plant.system.norm(state - plant.target) - requirements.radius, 0.0)
    survey = plant.survey(Schedule(1.0, 1, 0.0, plant.rest[None]), [state[None]])
    return float(
        survey.excesses[[each.is_goal for each in requirements.constraints]].max(initial=0.0)
    )


def _shortest_scale(plant: Plant, values: Array) -> float:
    """A time in which no node can get far: by its first rate, and by how fast it relaxes."""
    equation, halo, team = plant.equation, plant.equation.halo, plant.team
    equation.move_to(plant.system.initial, values, np.finfo(float).eps)
    capacity = halo.summed(equation.mass().diagonal())
    stiffness = abs(halo.summed(equation.jacobian(1.0).diagonal()) - capacity)
    flow = abs(halo.summed(equation.step(1.0, with_storage=False)))
    gap = team.max(abs(plant.system.offset).max(initial=0.0)) or math.inf
    used = ~equation.fixed & (capacity > 0)
    rates = np.nan_to_num(np.maximum(stiffness, flow / gap)[used] / capacity[used], posinf=0.0)
    return 1 / (team.max(rates.max(initial=0.0)) or 1.0)
