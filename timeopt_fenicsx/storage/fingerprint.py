"""Tells whether a file belongs to a problem, on any partition of its mesh."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.parallel import Array
from ..discrete import matrices
from ..discrete.system import System, noise
from ..errors import InputError

Fingerprint = dict[str, list[float]]


def fingerprint(system: System, radius: float) -> Fingerprint:
    """For each part of the problem, its product with pseudo-random vectors, and that sum's scale.

    Stored files depend on these numbers, and so on `noise` and on the keys.
    """
    left, right = noise(system.state_keys, 1), noise(system.state_keys, 2)
    controls = noise(system.control_keys, 3)
    free = ~system.fixed

    def probe(vector: Array, weights: Array = left) -> list[float]:
        total, square = system.team.sum([vector @ weights, vector @ vector])
        return [float(total), float(square) ** 0.5]

    return {
        "unknowns": [system.size, 0],
        "number of controls": [system.control_size, 0],
        "radius": [radius, radius],
        "mass": probe(matrices.multiply(system.mass, right) * free),
        "operator": probe(matrices.multiply(system.operator, right)),
        "observation": probe(system.observe(right)),
        "initial state": probe(system.initial),
        "target": probe(system.initial - system.offset),
        "lower bounds": probe(system.lower, controls),
        "upper bounds": probe(system.upper, controls),
        "controls": probe(matrices.multiply(system.inputs, controls) + system.loads[1]),
        "source": probe(system.source),
    }


def require_same(stored: Fingerprint, current: Fingerprint, path: Path) -> None:
    """Raise unless the two agree up to round-off."""
    different = [
        part
        for part, (value, scale) in current.items()
        if not np.isclose(stored[part][0], value, rtol=0, atol=1e-9 * scale)
    ]
    if different:
        raise InputError(
            f"{path} belongs to another problem. These differ: {', '.join(different)}."
        )
