"""Sweeps for a few actuators: their responses are computed once, and combined ever after."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..linalg import matrices
from ..linalg.system import System
from ..parallel import Array
from .expansion import Recurrence
from .recurrence import Sweeper


class Responses:
    """`P_j` times each column of the input matrix and each load, for one recurrence at a time."""

    def __init__(self, system: System, sweeper: Sweeper, separate_loads: bool) -> None:
        """With `separate_loads` false, only equal weights on the two loads can be served."""
        self._team, self._sweeper = system.team, sweeper
        self._own = slice(*system.inputs.getOwnershipRangeColumn())
        self._count = system.control_size
        columns = [
            matrices.multiply(system.inputs, unit[self._own]) for unit in np.eye(self._count)
        ]
        loads = system.loads if separate_loads else [system.loads.sum(axis=0)]
        self._sources = [*columns, *loads]
        self._identity: tuple[float, ...] = ()
        self._sequences: list[Iterator[Array]] = []
        self._terms: list[Array] = []

    def holds(self, family: Recurrence) -> bool:
        """Whether the stored responses belong to `family`, or to its first terms."""
        return self._identity == _identity(family)

    def forward(self, family: Recurrence, controls: Array, loads: Array) -> Array:
        """As `Sweeper.forward`."""
        weights = np.zeros((len(self._sources), family.terms))
        weights[self._own] = controls
        weights = self._team.sum(weights)
        weights[self._count :] = loads[: len(self._sources) - self._count]
        state = np.zeros_like(self._sources[0])
        for column, responses in zip(weights.T, self._of(family), strict=True):
            state += column @ responses
        return state

    def adjoint(self, family: Recurrence, covector: Array) -> tuple[Array, Array]:
        """As `Sweeper.adjoint`."""
        moments = np.array([responses @ covector for responses in self._of(family)]).T
        loads = np.zeros((2, family.terms))
        loads[: len(self._sources) - self._count] = moments[self._count :]
        return self._team.sum(moments[: self._count])[self._own], loads

    def _of(self, family: Recurrence) -> list[Array]:
        if not self.holds(family):
            self._identity, self._terms = _identity(family), []
            self._sequences = [self._sweeper.sequence(family, each) for each in self._sources]
        while len(self._terms) < family.terms:
            self._terms.append(np.array([next(sequence) for sequence in self._sequences]))
        return self._terms[: family.terms]


def _identity(family: Recurrence) -> tuple[float, ...]:
    return (family.shift, *family.recurrence(1))
