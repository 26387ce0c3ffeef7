"""Picks the kind of sweep for a system, and refuses a job that cannot fit in memory."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ..base.settings import Settings
from ..discrete.grid import Grid, grid_for
from ..discrete.system import System
from ..errors import InputError
from .base import Sweeps
from .dense import DenseSweeps
from .sparse import PolynomialSweeps, SteppingSweeps

# The most unknowns for dense sweeps: where they are fastest, and where nothing else is exact.
DENSE_BY_CHOICE, DENSE_BY_NEED = 16, 128


@contextmanager
def open_sweeps(system: System, settings: Settings, *, scaled: bool = False) -> Iterator[Sweeps]:
    """Sweeps that suit the system. With `scaled`, they serve any amplitude, not only 1."""
    sweeps = _choose(system, settings, scaled)
    try:
        yield sweeps
    finally:
        sweeps.destroy()


def memory_budget(system: System, settings: Settings) -> float:
    """The bytes that each rank may spend on stored sweeps."""
    return system.team.min(settings.memory or min(4e9, system.team.memory / 4))


def _choose(system: System, settings: Settings, scaled: bool) -> Sweeps:
    grid, exact = grid_for(system, settings), settings.scheme == "exact"
    accuracy = min(2e-3 * settings.tol, 1e-7)
    dense_limit = DENSE_BY_NEED if exact and not system.symmetric else DENSE_BY_CHOICE
    is_dense = (
        system.dimension is None and system.team.comm.size == 1 and system.size <= dense_limit
    )
    if is_dense and settings.sweeps != "polynomial":
        _check_memory(system, grid, terms=system.size**2)
        return DenseSweeps(system, grid, accuracy)
    if exact and not system.symmetric:
        raise InputError(
            f'scheme="exact" needs a symmetric operator and mass, or a MatrixProblem of at most '
            f'{DENSE_BY_NEED} unknowns on one rank. Use scheme="euler".'
        )
    if settings.sweeps == "polynomial" and not system.symmetric:
        raise InputError('sweeps="polynomial" needs a symmetric operator and mass. Use "stepping".')

    options = {
        str(name).lstrip("-"): value for name, value in (settings.petsc_options or {}).items()
    }
    sweeps: PolynomialSweeps | SteppingSweeps
    if system.symmetric and settings.sweeps != "stepping":
        terms, few = 100, 256 if all(each.shared for each in system.channels) else 64
        _check_memory(system, grid, terms)
        sweeps = PolynomialSweeps(system, grid, accuracy, options)
    else:
        extra = min(max(grid.steps // 2, 24), 64) if settings.is_subspace else 1
        terms, few = grid.steps + extra, 8
        _check_memory(system, grid, extra)
        sweeps = SteppingSweeps(system, grid, accuracy, options, extra)
    stored = 8.0 * (system.control_size + 2) * terms * system.team.max(system.offset.size)
    fits = stored <= memory_budget(system, settings)
    if settings.is_subspace and system.control_size <= few and fits:
        sweeps.store_responses(separate_loads=scaled)
    return sweeps


def _check_memory(system: System, grid: Grid, terms: int) -> None:
    """Refuse a job whose work arrays alone exceed the machine, before any is allocated."""
    numbers = grid.steps * (12 * system.lower.size + 8 * terms) + 200 * system.offset.size
    needed, available = system.team.max(8.0 * numbers), system.team.memory
    if needed > available:
        raise InputError(
            f"steps = {grid.steps} with {system.control_size} controls and {system.size} unknowns "
            f"needs about {needed / 1e9:.3g} GB of memory on a rank, which has "
            f"{available / 1e9:.3g} GB. Use fewer steps, fewer controls, or more machines."
        )
