"""Sweeps of a small system on one rank, from powers or exponentials of its matrix."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, solve

from ..base.parallel import Array
from ..discrete import matrices
from ..discrete.grid import Grid
from ..discrete.system import System
from .base import Sweeps
from .expansion import Coefficients

# All of these bear on correctness.
ZERO_RATE = 1e-7  # a smaller share of a rate may be a repeated zero that round-off has split
SETTLING = 100  # time constants of the slowest mode, after which it has settled
DIED_OUT = 30  # a mode that has decayed by the exponential of this no longer counts
# Samples of a bound lie at most this share of the time apart, and this many radians.
SPACING, RADIANS = 0.25, 0.5
ROUNDOFF, ROUNDOFF_A_STEP = 2e-15, 2e-17  # of a term of a sweep, and what each step adds to it
FEWEST_PERIODS = 50  # of a lasting oscillation, before the search gives up


@dataclass(frozen=True, eq=False)
class MatrixEntries:
    """The expansion in unit matrices: row k of `C` lists the entries of `f_k(generator)`."""

    generator: Array
    grid: Grid

    @property
    def terms(self) -> int:
        return self.generator.size

    def coefficients(self, time: float) -> Coefficients:
        steps = self.grid.steps
        with np.errstate(over="ignore", invalid="ignore"):
            if self.grid.scheme == "euler":
                powers = _powers(self.step(time / steps)[0], steps + 2)
                values = time / steps * powers[..., 1:-1]
                rates = powers[..., :-2] - powers[..., 1:-1]
                rates *= self.grid.remaining[:-1]
                rates += values / time
            else:
                semigroup, values = self._exact(time)
                rates = -np.diff(self.grid.remaining * semigroup)
        return Coefficients(values.reshape(-1, steps).T, rates.reshape(-1, steps).T, 0.0)

    def step(self, length: float) -> tuple[Array, Array]:
        """The matrices that carry the state, and a constant load, over one step."""
        size = len(self.generator)
        if self.grid.scheme == "euler":
            inverse = np.linalg.inv(np.eye(size) + length * self.generator)
            return inverse, length * inverse
        block = np.zeros((2 * size, 2 * size))
        block[:size] = np.hstack([-length * self.generator, np.eye(size)])
        exponential = expm(block)
        return exponential[:size, :size], length * exponential[:size, size:]

    def _exact(self, time: float) -> tuple[Array, Array]:
        """The semigroup from each node to the end, and its integral over each step. Time last."""
        if self.grid.grading == 1:
            carry, integral = self.step(time / self.grid.steps)
            semigroup = _powers(carry, self.grid.steps + 1)
            return semigroup, integral.T @ semigroup[..., 1:]
        products, integrals = [np.eye(len(self.generator))], []
        for share in self.grid.shares[::-1]:
            carry, integral = self.step(time * share)
            integrals.append(products[-1] @ integral)
            products.append(products[-1] @ carry)
        return np.stack(products[::-1], axis=-1), np.stack(integrals[::-1], axis=-1)


class DenseSweeps(Sweeps):
    """Sweeps without linear solves, for either scheme and any operator."""

    def __init__(self, system: System, grid: Grid, accuracy: float) -> None:
        super().__init__(system, grid, accuracy)
        mass, operator, inputs = (
            matrices.local_rows(each).toarray()
            for each in (system.mass, system.operator, system.inputs)
        )
        scale = np.diag(mass)[:, None]
        solved = solve(mass / scale, np.hstack([operator, inputs, system.loads.T]) / scale)
        generator, self._sources = np.hsplit(solved, [system.size])
        self._entries = MatrixEntries(generator, grid)

        self._norm = abs(generator).sum(axis=1).max()
        self._modes = modes = np.linalg.eigvals(generator)
        rates = abs(modes)
        significant = rates > ZERO_RATE * rates.max()
        self._limit_time(
            -modes.real[significant & (modes.real < -ZERO_RATE * rates)].min(initial=0.0)
        )
        self.settling_time = SETTLING / rates[significant].min(initial=np.inf)
        if grid.scheme == "exact":
            # Past this time a step holds a whole period of a mode that has not died out.
            with np.errstate(divide="ignore"):
                limits = 2 * np.pi * max(grid.steps, FEWEST_PERIODS) / abs(modes.imag)
            alive = significant & (modes.imag != 0)
            self.patience = limits[alive][modes.real[alive] * limits[alive] < DIED_OUT].min(
                initial=np.inf
            )

    @property
    def roundoff(self) -> float:
        return ROUNDOFF + ROUNDOFF_A_STEP * self.grid.steps

    def plan(self, time: float) -> MatrixEntries:
        return self._entries

    def forward(self, expansion: MatrixEntries, controls: Array, loads: Array) -> Array:
        size = self.system.size
        weights = np.vstack([controls, loads]).reshape(-1, size, size)
        return np.einsum("iab,bi->a", weights, self._sources)

    def adjoint(self, expansion: MatrixEntries, covector: Array) -> tuple[Array, Array]:
        moments = np.einsum("a,bi->iab", covector, self._sources).reshape(-1, expansion.terms)
        return moments[:-2], moments[-2:]

    def states(self, time: float, control: Array, amplitude: float) -> Iterator[Array]:
        inputs, (drift, centre) = self._sources[:, :-2], self._sources[:, -2:].T
        loads = drift + amplitude * (centre + control.T @ inputs.T)
        state, length = np.zeros_like(drift), None
        for step, load in zip(time * self.grid.shares, loads, strict=True):
            if step != length:
                length, (carry, integral) = step, self._entries.step(step)
            state = carry @ state + integral @ load
            yield state

    def final_state(self, time: float, control: Array, amplitude: float) -> Array:
        return deque(self.states(time, control, amplitude), maxlen=1)[0]

    def spacing(self, time: float, safe: float) -> float:
        step = max(min(safe, RADIANS / self._norm) if self._norm else safe, SPACING * time)
        return min(step, oscillation_spacing(self._modes, self.grid, time))


def oscillation_spacing(modes: NDArray[np.complex128], grid: Grid, time: float) -> float:
    """The step in the final time that resolves every oscillation which is still alive then."""
    scaled, steps = time * modes, grid.steps
    decay = steps * np.log(abs(1 + scaled / steps)) if grid.scheme == "euler" else scaled.real
    frequency = abs(modes.imag[decay < DIED_OUT]).max(initial=0.0)
    return float(RADIANS / frequency) if frequency else np.inf


def _powers(matrix: Array, count: int) -> Array:
    """The powers `count - 1`, ..., 1, 0 of `matrix` along the last axis, by repeated doubling."""
    powers = np.empty((*matrix.shape, count))
    powers[..., -1] = np.eye(len(matrix))
    done = 1
    while done < count:
        new = min(done, count - done)
        np.matmul(matrix.T, powers[..., -new:], out=powers[..., -done - new : -done])
        matrix = matrix @ matrix
        done += new
    return powers
