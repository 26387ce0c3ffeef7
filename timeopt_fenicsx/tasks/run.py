"""The working state of one task, from its set-up to the freeing of PETSc's objects."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from ..algorithms.ball import BallEvaluator
from ..algorithms.conditional_gradient import AcceleratedConditionalGradient, ConditionalGradient
from ..algorithms.inner import Estimate, InnerMethod
from ..algorithms.monitor import Monitor
from ..algorithms.newton import DAMPING
from ..algorithms.resting import put_to_rest
from ..algorithms.search import NewtonSearch
from ..algorithms.subspace import SubspaceNewton
from ..base.parallel import Array
from ..base.settings import PLAIN, Settings
from ..errors import ConvergenceError
from ..problems import AnyProblem, discretisation_of
from ..results.solution import MinimalDistance, Solution
from ..results.stats import Stats
from ..results.trajectory import Record
from ..sweeps.choice import memory_budget, open_sweeps
from ..sweeps.dynamics import Dynamics
from .progress import Progress

_THREADS = ThreadpoolController()  # finds the libraries that the imports above have loaded


class Run:
    """A problem with its sweeps and its inner method. It turns their findings into results.

    Attributes:
        search: The search for the optimal time, if the task is one.
    """

    def __init__(self, problem: AnyProblem, settings: Settings, dynamics: Dynamics) -> None:
        self.problem, self.settings, self.dynamics = problem, settings, dynamics
        method: InnerMethod
        if settings.is_subspace:
            method = SubspaceNewton(
                dynamics, memory_budget(discretisation_of(problem).system, settings)
            )
        elif settings.method == PLAIN:
            method = ConditionalGradient(dynamics)
        else:
            method = AcceleratedConditionalGradient(dynamics)
        self.monitor = Monitor(dynamics, method, settings.max_iterations, settings.max_seconds)
        self.search: NewtonSearch | None = None
        self.progress = Progress(self.monitor, problem.radius) if settings.progress else None
        if self.progress:
            self.monitor.observers.append(self.progress.iteration)
        self._check_solves = 0
        self._reported = Stats()

    def start_search(self, radius: float, after: float = 0.0) -> NewtonSearch:
        """Begin to look for the first arrival within `radius`, known to come later than `after`."""
        tol, as_published = self.settings.tol, not self.settings.is_subspace
        self.evaluator = BallEvaluator(self.monitor, radius, tol, in_full=as_published)
        damping = DAMPING if as_published else 0.0
        self.search = NewtonSearch(self.evaluator, tol, damping=damping, after=after)
        if self.progress:
            self.progress.radius = radius
            self.search.observers.append(self.progress.trial)
        return self.search

    def check(self, time: float, control: Array, amplitude: float = 1.0) -> tuple[Array, float]:
        """The last check: the change of state under a control, and the distance that it leaves."""
        dynamics, before = self.dynamics, self.dynamics.sweeps.solves
        change = dynamics.sweeps.final_state(time, control, amplitude)
        self._check_solves += dynamics.sweeps.solves - before
        dynamics.sweep_count += 1
        return change, dynamics.norm(dynamics.system.offset + change)

    def rested(self, estimate: Estimate) -> Estimate:
        """An estimate of the least distance, with the values that do nothing at rest."""
        allowed = self.settings.tol * max(estimate.distance, self.problem.radius)
        farthest = max(estimate.lower_bound, 0.0) + allowed - 2 * estimate.error
        control, distance = put_to_rest(estimate, farthest)
        return replace(estimate, make_control=control.view, distance=distance)

    def minimal_distance(self, estimate: Estimate, *, check: bool = True) -> MinimalDistance:
        """An estimate as a result."""
        change, distance = None, estimate.distance
        if check:
            change, distance = self.check(estimate.time, estimate.control)
        return MinimalDistance(
            problem=self.problem,
            time=estimate.time,
            distance=distance,
            lower_bound=min(max(estimate.lower_bound - estimate.error, 0.0), distance),
            slope=estimate.slope,
            stats=self.stats(),
            record=Record(self.settings, estimate.control, change),
        )

    def solution_at_rest(self, radius: float) -> Solution:
        """The solution for a start inside the ball."""
        system = discretisation_of(self.problem).system
        return Solution(
            problem=self.problem,
            time=0.0,
            time_bounds=(0.0, 0.0),
            distance=system.norm(system.offset),
            radius=radius,
            slope=0.0,
            history=(),
            stats=self.stats(),
            record=Record(
                self.settings, np.zeros((system.lower.size, 0)), np.zeros_like(system.offset)
            ),
        )

    def stats(self) -> Stats:
        """The costs since the last call, and those of the current search."""
        total = Stats(
            linear_solves=self.dynamics.sweeps.solves,
            sweeps=self.dynamics.sweep_count,
            inner_iterations=self.monitor.iterations,
            check_solves=self._check_solves,
            seconds=self.dynamics.team.max(self.monitor.seconds),
        )
        spent = {
            each.name: getattr(total, each.name) - getattr(self._reported, each.name)
            for each in fields(Stats)
        }
        self._reported = total
        if search := self.search:
            kinds = [trial.kind for trial in search.history]
            spent["damped_steps"] = kinds.count("damped")
            spent["newton_steps"] = kinds.count("newton") + kinds.count("damped")
            spent["covering_solves"] = search.covering_solves
        return Stats(**spent)

    def add_findings(self, error: ConvergenceError) -> None:
        """Put the best bounds and control so far on an error. This takes no solve."""
        best = self.monitor.best
        if self.search:
            error.time_bounds = self.search.bounds
            best = self.evaluator.arrived or best
        if best and best.horizon.amplitude == 1:
            error.best = self.minimal_distance(best, check=False)


@contextmanager
def open_run(problem: AnyProblem, settings: Settings) -> Iterator[Run]:
    """A `Run`, whose PETSc objects are freed afterwards."""
    if not discretisation_of(problem).requirements.is_plain:
        raise NotImplementedError("limits, bands, holds and DirichletControls have no solver yet")
    # Ranks are the parallelism: BLAS threads would fight them, also those of other communicators.
    with (
        _THREADS.limit(limits=1, user_api="blas"),
        open_sweeps(discretisation_of(problem).system, settings) as sweeps,
    ):
        run = Run(problem, settings, Dynamics(sweeps))
        try:
            yield run
        except ConvergenceError as error:
            run.add_findings(error)
            raise
        finally:
            if run.progress:
                run.progress.close()
            run.monitor.observers.clear()  # they refer back to the monitor, which holds the basis
