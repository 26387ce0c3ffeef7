"""The three kinds of control."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np
import ufl
from dolfinx import fem

from ..base.checks import check_bounds
from ..errors import InputError

Field: TypeAlias = float | Callable[[np.ndarray], Any] | ufl.core.expr.Expr
"""A number, a callable of the points `x`, a UFL expression or a Function."""


@dataclass(frozen=True, eq=False)
class _PiecewiseControl:
    """A control with one value for each entity of a measure, in each step."""

    measure: ufl.Measure
    _: KW_ONLY
    lower: Field
    upper: Field
    name: str | None = None

    integral_type: ClassVar[str]
    example: ClassVar[str]

    def __post_init__(self) -> None:
        parts = getattr(self.measure, "_measures", [self.measure])  # a sum of measures has parts
        if not all(
            isinstance(part, ufl.Measure) and part.integral_type() == self.integral_type
            for part in parts
        ):
            raise InputError(
                f"measure of a {type(self).__name__} must be like {self.example}, "
                f"not {self.measure}"
            )
        _check_common(self)


class DistributedControl(_PiecewiseControl):
    """A source with one value for each cell of a measure, in each time step.

    Args:
        measure: The cells, such as `dx` or `dx(tag)`.
        lower: The least value. A callable of `x` is read at each cell's centroid; a UFL expression
            or a Function is averaged over the cell.
        upper: The largest value, given in the same ways.
        name: The control's key in a solution.
    """

    integral_type, example = "cell", "dx(tag)"


class BoundaryControl(_PiecewiseControl):
    """A flux with one value for each boundary facet of a measure, in each time step.

    Args:
        measure: The facets, such as `ds` or `ds(tag)`.
        lower: The least value. A callable of `x` is read at each facet's centroid; a UFL
            expression or a Function is averaged over the facet.
        upper: The largest value, given in the same ways.
        name: The control's key in a solution.
    """

    integral_type, example = "exterior_facet", "ds(tag)"


@dataclass(frozen=True, eq=False)
class Actuator:
    """One value in each time step, times a fixed load: a heater.

    Args:
        form: The load, a linear form such as `v * dx(tag)`.
        lower: The least value.
        upper: The largest value.
        name: The control's key in a solution.
    """

    form: ufl.Form
    _: KW_ONLY
    lower: float
    upper: float
    name: str | None = None

    def __post_init__(self) -> None:
        check_rank("form of an Actuator", self.form, 1)
        for side in ("lower", "upper"):
            if not isinstance(getattr(self, side), Real):
                raise InputError(
                    f"{side} of an Actuator must be a number, not {getattr(self, side)!r}"
                )
        _check_common(self)


Control = DistributedControl | BoundaryControl | Actuator


def check_rank(name: str, form: object, rank: int) -> None:
    """Raise unless `form` is a UFL form with `rank` arguments."""
    wanted = {
        1: "a linear form (in a test function)",
        2: "a bilinear form (trial and test function)",
    }
    if not isinstance(form, ufl.Form):
        is_compiled = isinstance(form, fem.Form)
        hint = "Pass it as UFL, without fem.form." if is_compiled else "Is `* dx` missing?"
        raise InputError(f"{name} must be {wanted[rank]}, not {type(form).__name__}. {hint}")
    if len(form.arguments()) != rank:
        raise InputError(f"{name} must be {wanted[rank]}, but it has rank {len(form.arguments())}")


def _check_common(control: _PiecewiseControl | Actuator) -> None:
    if control.name is not None and not (isinstance(control.name, str) and control.name):
        raise InputError(f"name must be a text that is not empty, not {control.name!r}")
    if isinstance(control.lower, Real) and isinstance(control.upper, Real):
        check_bounds(control.name or type(control).__name__, control.lower, control.upper)
