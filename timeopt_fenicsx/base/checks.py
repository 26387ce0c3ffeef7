"""Checks of single arguments. Each error names the argument."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError


def positive(name: str, value: object) -> float:
    """`value` as a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def count(name: str, value: object) -> int:
    """`value` as a whole number above zero."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value` as one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def check_bounds(owner: str, lower: Any, upper: Any) -> None:
    """Raise unless the numbers or arrays `lower` and `upper` are finite and in order."""
    lower, upper = np.broadcast_arrays(np.atleast_1d(lower), upper)
    for side, values in (("lower", lower), ("upper", upper)):
        if not np.isfinite(values).all():
            raise InputError(f"{side} of {owner} must be finite")
    if (wrong := lower > upper).any():
        raise InputError(
            f"lower of {owner} must not exceed upper, but {lower[wrong][0]:g} > {upper[wrong][0]:g}"
        )
