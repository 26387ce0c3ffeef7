"""The results of the tasks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .algorithms.newton import Trial
from .errors import InputError
from .fem.problem import Problem
from .linalg.matrix_problem import MatrixProblem
from .parallel import Array
from .settings import Settings
from .sweeps.choice import grid_for, open_sweeps

AnyProblem = Problem | MatrixProblem


def check_problem(problem: object) -> AnyProblem:
    """`problem` as either kind of problem."""
    if not isinstance(problem, AnyProblem):
        raise InputError(
            f"problem must be a Problem or a MatrixProblem, not {type(problem).__name__}"
        )
    return problem


@dataclass(frozen=True)
class Stats:
    """What a result cost. The counts are the same on every rank.

    Attributes:
        linear_solves: All solves with a KSP. A small dense `MatrixProblem` needs none.
        sweeps: Forward and adjoint sweeps.
        inner_iterations: Iterations of the inner method.
        newton_steps: Newton steps on δ, shortened ones included.
        damped_steps: Steps that were shortened after an overshoot.
        covering_solves: The linear solves that went into excluding earlier times.
        check_solves: The linear solves of the last check.
        seconds: The wall time.
    """

    linear_solves: int = 0
    sweeps: int = 0
    inner_iterations: int = 0
    newton_steps: int = 0
    damped_steps: int = 0
    covering_solves: int = 0
    check_solves: int = 0
    seconds: float = 0.0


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
    _settings: Settings = field(repr=False)
    _control: Array = field(repr=False)
    _change: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        system = self.problem._system
        values, controls = system.to_user(self._control), {}
        for channel in system.channels:
            own = values[channel.columns]
            controls[channel.name] = system.team.sum(own.sum(axis=0)) if channel.shared else own.T
        object.__setattr__(self, "controls", controls)

    @property
    def scheme(self) -> str:
        """The time scheme: `"euler"` or `"exact"`."""
        return self._settings.scheme

    @cached_property
    def times(self) -> Array:
        """The `steps + 1` nodes of the time grid, or only 0 if the start is inside the target."""
        if self.time == 0:
            return np.zeros(1)
        return self.time * (1 - grid_for(self.problem._system, self._settings).remaining)

    @cached_property
    def final_state(self) -> Any:
        """The last state: a Function, or an array of this rank's rows for a `MatrixProblem`."""
        system, change = self.problem._system, self._change
        if change is None:
            with open_sweeps(system, self._settings) as sweeps:
                change = sweeps.final_state(self.time, self._control, 1.0)
        return self.problem._state(system.initial + change)

    def states(self) -> Iterator[tuple[float, Any]]:
        """Each of `times` with its state. No trajectory is stored: every call steps through it."""
        system = self.problem._system
        yield 0.0, self.problem._state(system.initial.copy())
        if self.time > 0:
            with open_sweeps(system, self._settings) as sweeps:
                changes = sweeps.states(self.time, self._control, 1.0)
                for time, change in zip(self.times[1:], changes, strict=True):
                    yield float(time), self.problem._state(system.initial + change)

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
        return self.problem._support(name).function(self.controls[name][step], name)


@dataclass(frozen=True, eq=False, kw_only=True)
class MinimalDistance(Trajectory):
    """The control that comes closest to the target at a given time.

    Attributes:
        lower_bound: No admissible control comes closer than this.
    """

    lower_bound: float

    @property
    def delta(self) -> float:
        """δ: the distance less the radius."""
        return self.distance - self.problem.radius


@dataclass(frozen=True)
class Optimality:
    """The first-order conditions at a solution.

    Attributes:
        slope: δ′ at the optimal time.
        qualified: Whether δ′ differs from zero, which the conditions need to be qualified.
        multiplier: The μ of the adjoint state `p(T) = μ (y(T) - target)`, namely
            `-1 / (δ′ radius)`. It is infinite if the conditions are not qualified.
        bound_share: For each control, the share of its time and strength spent at a bound, to
            within a thousandth of its range.
        switching_times: For each actuator, when it passes the middle of its range. Inside a step
            whose value lies between the bounds, it is when a bang-bang control would switch.
    """

    slope: float
    qualified: bool
    multiplier: float
    bound_share: dict[str, float]
    switching_times: dict[str, Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Trajectory):
    """A time-optimal control.

    Attributes:
        time_bounds: `(lower, upper)` around the optimal time of the discrete problem, with
            `time == upper` and `upper - lower <= tol * upper`.
        radius: The radius that was reached: `distance <= radius`.
        history: Every final time that was tried, in order.
    """

    time_bounds: tuple[float, float]
    radius: float
    history: tuple[Trial, ...] = field(repr=False)

    def optimality(self) -> Optimality:
        """Report on the first-order conditions."""
        system, lengths = self.problem._system, np.diff(self.times)
        control = np.where(system.half_width[:, None] > 0, self._control, 1.0)
        at_bound = (abs(control) >= 1 - 2e-3) @ lengths
        shares, switches = {}, {}
        for channel in system.channels:
            strength = system.strength[channel.columns]
            spent = system.team.total(strength @ at_bound[channel.columns])
            total = system.team.total(strength.sum())
            shares[channel.name] = float(spent / (total * self.time)) if self.time else 0.0
            if channel.shared:
                values = system.team.sum(control[channel.columns].sum(axis=0))
                switches[channel.name] = _switching_times(values, self.times)
        # δ′ is known to about the square root of the tolerance, on the scale of δ's mean slope.
        descent = system.norm(system.offset) - self.radius
        scale = self._settings.tol**0.5 * min(descent, self.radius)
        qualified = self.time > 0 and -self.slope * self.time > scale
        multiplier = -1 / (self.slope * self.radius) if qualified else np.inf
        return Optimality(self.slope, bool(qualified), float(multiplier), shares, switches)


def check_solution(solution: object) -> Solution:
    """`solution` as a `Solution`."""
    if not isinstance(solution, Solution):
        raise InputError(
            f"solution must come from solve, time_curve or load_solution, but it is a "
            f"{type(solution).__name__}. To keep a closest approach, solve with a radius just "
            "above its distance."
        )
    return solution


def _switching_times(values: Array, times: Array) -> Array:
    """When a bang-bang control with the same mean over the two steps around a switch switches."""
    signs, lengths = np.where(values > 0, 1.0, -1.0), np.diff(times)
    k = np.flatnonzero(np.diff(signs))
    shortfall = (1 - abs(values)) / 2 * lengths
    return times[k + 1] - shortfall[k] + shortfall[k + 1]
