"""A schedule, and the states that it leads to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import InitVar, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..base import checks
from ..base.parallel import Array
from ..base.settings import Settings
from ..discrete.grid import grid_for
from ..discrete.rest import resting_control, resting_values
from ..errors import InputError
from ..problems import AnyProblem, discretisation_of
from ..problems.problem import Problem
from ..sweeps.choice import open_sweeps
from .stats import Stats


@dataclass(frozen=True, eq=False)
class Record:
    """A trajectory in the solver's terms: all that the other packages may know of it.

    Attributes:
        settings: The options that it was computed with.
        control: The control in the unit box, with a row for each of this rank's columns of the
            input matrix and a column for each step.
        change: The final state less the initial one, if it is known.
    """

    settings: Settings
    control: Array
    change: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    """A control on a time grid, and the states that it leads to.

    Under MPI, all ranks call the methods and read `final_state` together.

    Attributes:
        problem: The problem.
        time: The final time.
        distance: The distance of the final state from the target.
        slope: δ′, the derivative of the least distance by the final time.
        controls: The values of each control, by name; row k holds from `times[k]` to
            `times[k + 1]`. An actuator has the shape `(steps,)` on every rank. The other kinds
            have one column for each of this rank's `problem.entities(name)`.
        stats: What the result cost.
    """

    problem: AnyProblem = field(repr=False)
    time: float
    distance: float
    slope: float
    controls: dict[str, Array] = field(init=False, repr=False)
    stats: Stats
    record: InitVar[Record]
    _record: Record = field(init=False, repr=False)

    def __post_init__(self, record: Record) -> None:
        object.__setattr__(self, "_record", record)
        system = discretisation_of(self.problem).system
        values, controls = system.to_user(self._record.control), {}
        is_resting = record.control == resting_control(system)[:, None]
        np.copyto(values, resting_values(system)[:, None], where=is_resting)  # with no round-off
        for channel in system.channels:
            own = values[channel.columns]
            controls[channel.name] = system.team.sum(own.sum(axis=0)) if channel.shared else own.T
        object.__setattr__(self, "controls", controls)

    @property
    def scheme(self) -> str:
        """The time scheme: `"euler"` or `"exact"`."""
        return self._record.settings.scheme

    @cached_property
    def times(self) -> Array:
        """The `steps + 1` nodes of the time grid, or only 0 if the start is inside the target."""
        if self.time == 0:
            return np.zeros(1)
        return self.time * (
            1 - grid_for(discretisation_of(self.problem).system, self._record.settings).remaining
        )

    @cached_property
    def final_state(self) -> Any:
        """The last state: a Function, or an array of this rank's rows for a `MatrixProblem`."""
        system, change = discretisation_of(self.problem).system, self._record.change
        if change is None:
            with open_sweeps(system, self._record.settings) as sweeps:
                change = sweeps.final_state(self.time, self._record.control, 1.0)
        return discretisation_of(self.problem).as_state(system.initial + change)

    def states(self) -> Iterator[tuple[float, Any]]:
        """Each of `times` with its state. No trajectory is stored: every call steps through it."""
        system = discretisation_of(self.problem).system
        yield 0.0, discretisation_of(self.problem).as_state(system.initial.copy())
        if self.time > 0:
            with open_sweeps(system, self._record.settings) as sweeps:
                changes = sweeps.states(self.time, self._record.control, 1.0)
                for time, change in zip(self.times[1:], changes, strict=True):
                    yield (
                        float(time),
                        discretisation_of(self.problem).as_state(system.initial + change),
                    )

    def control_function(self, step: int, name: str | None = None) -> Any:
        """A control during one step, as a piecewise constant Function.

        A `DistributedControl` lives on the mesh and is zero outside its cells. A `BoundaryControl`
        lives on a submesh of its facets.

        Args:
            step: The step, counted from 0.
            name: The control. The default is the first.
        """
        if not isinstance(self.problem, Problem):
            raise InputError("a MatrixProblem has no mesh, so its controls are only arrays")
        name = checks.one_of("name", name or self.problem.names[0], self.problem.names)
        steps = len(self.times) - 1
        if not -steps <= step < steps:
            raise InputError(f"step must be below {steps}, not {step}")
        return (
            discretisation_of(self.problem).support(name).function(self.controls[name][step], name)
        )


def record_of(trajectory: Trajectory) -> Record:
    """A trajectory in the solver's terms."""
    return trajectory._record
