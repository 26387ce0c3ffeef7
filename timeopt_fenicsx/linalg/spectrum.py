"""Estimates of the ends of a symmetric spectrum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..errors import InputError
from ..parallel import Array, Team
from . import matrices
from .system import System, noise

Operator = Callable[[Array], Array]


def lanczos(
    apply: Operator, weigh: Operator, start: Array, steps: int, team: Team
) -> tuple[Array, Array]:
    """Ritz values, in rising order, and how far each may lie from an eigenvalue.

    `apply` is self-adjoint in the inner product whose matrix is `weigh`.
    """
    vector = start / np.sqrt(team.total(start @ weigh(start)))
    previous = np.zeros_like(vector)
    diagonal: list[float] = []
    couplings = [0.0]
    for _ in range(steps):
        image = apply(vector) - couplings[-1] * previous
        diagonal.append(team.total(image @ weigh(vector)))
        image -= diagonal[-1] * vector
        couplings.append(abs(team.total(image @ weigh(image))) ** 0.5)
        if not couplings[-1] > 1e-9 * max(map(abs, diagonal)):
            break
        previous, vector = vector, image / couplings[-1]
    values, vectors = eigh_tridiagonal(diagonal, couplings[1:-1])
    return team.broadcast(values), team.broadcast(couplings[-1] * abs(vectors[-1]))


def fastest_decay(system: System) -> float:
    """An upper estimate of the eigenvalues of (operator, mass) that takes no linear solve.

    With D the diagonal of the mass, Gershgorin's circles bound the operator by a multiple of D,
    and the Lanczos method bounds the mass from below by another. The result is infinite if the
    mass is too ill-conditioned for that.
    """
    team, diagonal = system.team, matrices.diagonal(system.mass)
    circles = team.max((matrices.absolute_sums(system.operator) / diagonal).max(initial=0.0))
    least, error = _least_mass(system)
    return 2 * circles / least if error < 0.25 * least else np.inf


def require_definite_mass(system: System) -> None:
    """Raise if the Lanczos method shows a symmetric mass to be singular or indefinite."""
    if matrices.is_symmetric(system.mass, system.team) and _least_mass(system)[0] < 1e-14:
        raise InputError("mass must be positive definite, but it is singular or indefinite")


def _least_mass(system: System) -> tuple[float, float]:
    """The least Ritz value of the mass relative to its diagonal, and its error."""
    diagonal = matrices.diagonal(system.mass)
    values, errors = lanczos(
        lambda vector: matrices.multiply(system.mass, vector) / diagonal,
        lambda vector: diagonal * vector,
        noise(system.state_keys) / np.sqrt(diagonal),
        40,
        system.team,
    )
    return values[0], errors[0]
