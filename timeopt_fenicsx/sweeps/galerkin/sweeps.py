"""Sweeps on a Galerkin model, which take no linear solve once the model is built."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ...base.parallel import Array
from ...discrete import ksp
from ...discrete.grid import Grid
from ...discrete.system import System
from ...errors import ConvergenceError
from ..base import Sweeps
from ..expansion import Coefficients, Expansion
from ..guided import guided_euler_steps
from ..sparse import SparseSweeps
from .builder import ModelBuilder
from .model import Model
from .space import KrylovSpace

# These bear only on speed, since a model's error is counted in the bounds.
ROUGH_ACCURACY = 1e-3  # enough to steer the search until it comes near the optimal time
# The sweeps' accuracy is meant for a bound on a series' tail. A model's error is estimated more
# closely, so the same tolerance on the time allows this many times as much.
MODEL_ALLOWANCE = 10.0
GUIDED_FROM = 5_000  # unknowns, from which first guesses from the model repay their cost
STATES_AT_ONCE = 16  # states that are formed in one pass over the basis
# The last check of the exact scheme with convection builds a second model, this much more exact.
CHECK_GAIN = 30.0


@dataclass(frozen=True, eq=False)
class ModelExpansion:
    """A model as an expansion of the sweeps."""

    model: Model
    grid: Grid

    @property
    def terms(self) -> int:
        return self.model.small.terms

    def coefficients(self, time: float) -> Coefficients:
        with np.errstate(all="ignore"):  # a growing mode, at too long a time
            values, rates = self.model.small.coefficients(self.grid, time)
        error = self.model.error(self.grid, time)
        return Coefficients(values, rates, 0.0, error.observed, error.relative / MODEL_ALLOWANCE)


class GalerkinSweeps(SparseSweeps):
    """Sweeps for a few controls. A model that outgrows its room hands over to other sweeps.

    Args:
        capacity: The most vectors of the model.
        make_full: Makes sweeps on the full equations, if there are any for this system and scheme.
        space: The space of an earlier model of this system, to go on from.
    """

    def __init__(
        self,
        system: System,
        grid: Grid,
        accuracy: float,
        options: ksp.Options,
        *,
        capacity: int,
        make_full: Callable[[], Sweeps] | None,
        space: KrylovSpace | None = None,
    ) -> None:
        super().__init__(system, grid, accuracy, options)
        self._capacity, self._make_full = capacity, make_full
        self._builder = ModelBuilder(
            space or KrylovSpace(system, capacity), self._sweeper, capacity
        )
        self._expansion: ModelExpansion | None = None
        self._fine_accuracy = self.accuracy
        self.are_cheap = True

    @property
    def space(self) -> KrylovSpace | None:
        """The model's space, unless the model has been given up."""
        return self._builder.model.space if self.are_cheap else None

    @property
    def solves(self) -> int:
        return super().solves + (self._full.solves if "_full" in vars(self) else 0)

    @property
    def roundoff(self) -> float:
        # The error of the model's linear solves is part of the model's own.
        return 1e-14 + 2e-17 * self.grid.steps if self.are_cheap else self._full.roundoff

    def start_rough(self) -> None:
        self.accuracy = max(ROUGH_ACCURACY / MODEL_ALLOWANCE, self.accuracy)
        self.is_rough = self.accuracy > self._fine_accuracy

    def sharpen(self) -> bool:
        if not self.is_rough:
            return super().sharpen()
        self.accuracy, self.is_rough = self._fine_accuracy, False
        return True

    def plan(self, time: float) -> Expansion:
        if self.are_cheap and (model := self._fitted(self._builder, self.grid, time)):
            if self._expansion is None or self._expansion.model is not model:
                self._expansion = ModelExpansion(model, self.grid)
            return self._expansion
        if self.is_rough:
            self.sharpen()
        self._full.accuracy = self.accuracy
        expansion = self._full.plan(time)
        self._limit_time(self._full.growth)
        return expansion

    def forward(self, expansion: Any, controls: Array, loads: Array) -> Array:
        if not isinstance(expansion, ModelExpansion):
            return self._full.forward(expansion, controls, loads)
        small = expansion.model.small
        weights = np.vstack([self._of_all_ranks(controls), loads])
        return small.combine(weights) @ small.to_basis @ expansion.model.vectors

    def adjoint(self, expansion: Any, covector: Array) -> tuple[Array, Array]:
        if not isinstance(expansion, ModelExpansion):
            return self._full.adjoint(expansion, covector)
        small, team = expansion.model.small, self.system.team
        moments = small.moments(small.to_basis @ team.sum(expansion.model.vectors @ covector))
        return moments[self._own], moments[-2:] * team.is_root

    def states(self, time: float, control: Array, amplitude: float) -> Iterator[Array]:
        if self.grid.scheme == "exact":
            if self.are_cheap and (model := self._fitted(self._builder, self.grid.covering, time)):
                return self._model_states(model, time, control, amplitude)
            return self._full.states(time, control, amplitude)
        if not self._can_guide:
            return super().states(time, control, amplitude)
        guides = self._model_states(self._builder.model, time, control, amplitude)
        lengths, tolerance = time * self.grid.shares, MODEL_ALLOWANCE * self._check_accuracy
        return guided_euler_steps(
            self.system, self._sweeper, lengths, control, amplitude, guides, tolerance
        )

    def final_state(self, time: float, control: Array, amplitude: float) -> Array:
        if self.grid.scheme == "euler":
            if not self._can_guide:
                return super().final_state(time, control, amplitude)
            return deque(self.states(time, control, amplitude), maxlen=1)[0]
        if self._make_full:
            return self._full.final_state(time, control, amplitude)
        second = ModelBuilder(
            KrylovSpace(self.system, self._capacity), self._sweeper, self._capacity
        )
        accuracy = MODEL_ALLOWANCE * self._check_accuracy / CHECK_GAIN
        second.fit(self.grid, time, accuracy, self._longest_time_with)
        schedule = self._schedule(control, amplitude)
        path = second.model.small.path(time * self.grid.shares, "exact", schedule)
        return deque(path, maxlen=1)[0] @ second.model.small.to_basis @ second.model.vectors

    def spacing(self, time: float, safe: float) -> float:
        return max(safe, time * (0.25 if self.system.symmetric else 0.1))

    def destroy(self) -> None:
        super().destroy()
        if "_full" in vars(self):
            self._full.destroy()

    @cached_property
    def _full(self) -> Sweeps:
        if self._make_full is None:
            raise ConvergenceError(
                f'scheme="exact" with convection needs a reduced model, and {self._capacity} '
                'vectors do not suffice for this one. Use scheme="euler", or a shorter max_time.'
            )
        return self._make_full()

    @property
    def _check_accuracy(self) -> float:
        return min(self.accuracy, self._fine_accuracy)

    @property
    def _can_guide(self) -> bool:
        return self.are_cheap and self._builder.model.size > 0 and self.system.size >= GUIDED_FROM

    @property
    def _own(self) -> slice:
        return slice(*self.system.inputs.getOwnershipRangeColumn())

    def _fitted(self, builder: ModelBuilder, grid: Grid, time: float) -> Model | None:
        accuracy = MODEL_ALLOWANCE * self.accuracy
        self.are_cheap = builder.fit(
            grid, time, accuracy, self._longest_time_with, is_rough=self.is_rough
        )
        return builder.model if self.are_cheap else None

    def _longest_time_with(self, growth: float) -> float:
        self._limit_time(growth)
        return self.longest_time

    def _of_all_ranks(self, rows: Array) -> Array:
        """A row for every control, given those for this rank's."""
        whole = np.zeros((self.system.control_size, rows.shape[1]))
        whole[self._own] = rows
        return self.system.team.sum(whole)

    def _schedule(self, control: Array, amplitude: float) -> Array:
        """The weight of each source, a row a step."""
        constant = np.ones(control.shape[1])
        return np.vstack(
            [amplitude * self._of_all_ranks(control), constant, amplitude * constant]
        ).T

    def _model_states(
        self, model: Model, time: float, control: Array, amplitude: float
    ) -> Iterator[Array]:
        schedule = self._schedule(control, amplitude)
        path = model.small.path(time * self.grid.shares, self.grid.scheme, schedule)
        while block := list(islice(path, STATES_AT_ONCE)):
            yield from np.array(block) @ model.small.to_basis @ model.vectors
