"""The error from the steps and the error from the mesh, each from solves on finer models."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from ...errors import TimeOptError, UnreachableError
from ...refinement import Family, Level, NotRefinableError
from .extrapolation import DEGREES, EULER, EXACT, SPLITS, Limit, extrapolate
from .study import Model, Study

# These weigh the quality of an estimate against its cost.
FEWEST_STEPS = 64  # steps are doubled until there are so many: fewer show no steady order
PLENTY_OF_STEPS = 200  # from here on, halving them shows the error as well as doubling does
STEPS_FOR_THE_MESH = 128  # meshes are compared with at most so many, as their error hardly varies
# A third space shows how fast the times settle, which corners slow. It is solved if its cells'
# matrices have at most so many entries, which takes a second or a few.
CHEAP_ENTRIES = 1_500_000
TOP_DEGREE = 6  # beyond it, forms compile slowly and matrices are ill-conditioned
INTERPLAY = 0.5  # of the smaller part: a finer mesh has faster modes, which feel the steps more
NOTABLE = 1e-4  # times that do not settle get a note if they still change by this share


@dataclass(frozen=True)
class Part:
    """One part of the error.

    Attributes:
        error: By how much it makes the time too long, or `None` if that is not known.
        doubt: Roughly how far `error` may be off.
        order: The order with which it falls.
        note: A sentence on why it is not known, or in doubt.
        failure: What kept it from being known.
    """

    error: float | None
    doubt: float
    order: float = 1.0
    note: str | None = None
    failure: TimeOptError | None = None

    @property
    def size(self) -> float:
        """The most that the error is likely to be."""
        return abs(self.error or 0.0) + self.doubt


def from_steps(study: Study, model: Model) -> Part:
    """The error that a model's time steps leave."""
    is_exact, counts = study.settings.scheme == "exact", [model.steps]
    if model.steps < PLENTY_OF_STEPS:
        while len(counts) < 2 or counts[-1] < FEWEST_STEPS:
            counts.append(2 * counts[-1])
        counts = counts[-2:]
    while len(counts) < (3 if is_exact else 2):
        counts.insert(0, counts[0] // 2)

    def limit() -> Limit:
        times = [study.time(Model(model.level, count)) for count in counts]
        return extrapolate(counts, times, EXACT if is_exact else EULER)

    return _part(study, model, "steps", limit)


def from_mesh(study: Study, model: Model) -> Part:
    """The error that a model's mesh and degree leave."""
    family = study.family
    if family is None:
        note = "A MatrixProblem has no mesh to refine, so this is only the error in time."
        return Part(None, 0.0, note=note)
    model = _for_the_mesh(model)

    def limit() -> Limit:
        levels = finer_levels(family, model.level)
        times = [study.time(Model(level, model.steps)) for level in levels[:2]]
        with suppress(NotRefinableError):  # two will do
            times += [study.time(Model(level, model.steps)) for level in levels[2:]]
        if levels[1].splits > levels[0].splits:
            return extrapolate([2**each.splits for each in levels[: len(times)]], times, SPLITS)
        return extrapolate([family.degree(each) for each in levels[: len(times)]], times, DEGREES)

    return _part(study, model, "mesh", limit)


def interplay(steps: Part, mesh: Part) -> float:
    """How far the sum of the two parts may be off: each is found with the other fixed."""
    return INTERPLAY * min(abs(steps.error or 0.0), abs(mesh.error or 0.0))


def inherited(study: Study, mesh: Part, coarse: Model, fine: Model) -> Part:
    """The error of a finer space, by the limit that was extrapolated for a coarser one."""
    assert mesh.error is not None
    coarse = _for_the_mesh(coarse)
    gain = study.time(coarse) - study.time(Model(fine.level, coarse.steps))
    return replace(mesh, error=mesh.error - gain)


def reason_for(failure: Exception) -> str:
    """Why a finer model gave no time, as a clause."""
    if isinstance(failure, UnreachableError):
        return "on a finer model the goal is out of reach, so it may be for the PDE too"
    return str(failure).rstrip(".")


def finer_levels(family: Family, level: Level) -> list[Level]:
    """A level, and the one or two that it is compared with.

    A higher degree gains most. But only a split refines a control that lives on the mesh.
    """
    degrees, splits = level
    by_degree = family.degree_can_rise and family.degree(level) < TOP_DEGREE - 1
    if by_degree and not family.has_controls_on_the_mesh:
        levels = [Level(degrees + more, splits) for more in range(3)]
    else:
        levels = [Level(degrees, splits + more) for more in range(3)]
    # With a value on each cell or facet, a solve takes about ten times the sweeps.
    work = family.entries(levels[2]) * (10 if family.has_controls_on_the_mesh else 1)
    return levels if work <= CHEAP_ENTRIES else levels[:2]


def _for_the_mesh(model: Model) -> Model:
    return Model(model.level, min(model.steps, STEPS_FOR_THE_MESH))


def _part(study: Study, model: Model, cause: str, find_limit: Callable[[], Limit]) -> Part:
    try:
        time, limit = study.time(model), find_limit()
    except TimeOptError as error:
        note = f"The error from the {cause} is not known: {reason_for(error)}."
        return Part(None, math.inf, note=note, failure=error)
    is_rough = not limit.is_settling and limit.doubt > NOTABLE * time
    note = f"The error from the {cause} is a rough guess: the times do not settle yet."
    return Part(time - limit.time, limit.doubt, limit.order, note if is_rough else None)
