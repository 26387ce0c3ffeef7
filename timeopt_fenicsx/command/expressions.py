"""Formulas in x, y and z. They are parsed and computed by NumPy, never run as Python."""

from __future__ import annotations

import ast
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.text import suggest
from ..errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 100

_AXES = ("x", "y", "z")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_UNARY = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {  # with the number of arguments
    **{name: (getattr(np, name), 1) for name in _UNARY},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_COMMA_HINT = "Write decimals with a point, not a comma."


class Expression:
    """A formula that DOLFINx can interpolate. All arithmetic is in floats, so it takes no time.

    Raises:
        InputError: If the text is not a formula, or is too long or too deeply nested.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"The formula is longer than the limit of {MAX_LENGTH} characters.")
        source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
        if "#" in source:
            raise InputError("A formula cannot hold a '#'.")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            reason = getattr(error, "msg", "too deeply nested")
            raise InputError(f"{text[:60]!r} is not a formula: {reason}.") from None
        value = self._values(np.zeros((3, 1)))  # meets every mistake that is not one of place
        if np.ndim(value) == 0 and not np.isfinite(value):
            raise InputError(f"{text[:60]!r} is not a finite number.")

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values at the points `x`, which has one row for each axis."""
        values = np.broadcast_to(self._values(x), x.shape[1]).copy()
        if not (finite := np.isfinite(values)).all():
            place = ", ".join(f"{value:g}" for value in x[:, finite.argmin()])
            raise InputError(f"The formula is NaN or infinite at (x, y, z) = ({place}).")
        return values

    def _values(self, x: NDArray[np.float64]) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, {**_CONSTANTS, **dict(zip(_AXES, x, strict=True))}, 0)


def _evaluate(node: ast.AST, names: dict[str, Any], depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"The formula is nested deeper than the limit of {MAX_DEPTH} operations.")

    def apply(function: Callable[..., Any], *operands: ast.AST) -> Any:
        values = [_evaluate(operand, names, depth + 1) for operand in operands]
        return np.asarray(function(*values), dtype=float)

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number) if number < 1e308 else np.inf
        case ast.Name(id=name):
            if name not in names:
                hint = suggest(name, names) or " It knows x, y, z, pi and e."
                raise InputError(f"The formula has the unknown name {name!r}.{hint}")
            return names[name]
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], operand)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], left, right)
        case ast.Compare(left=left, ops=tests) if all(type(test) in _OPERATORS for test in tests):
            return apply(functools.partial(_compare, tests), left, *node.comparators)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                hint = suggest(name, _FUNCTIONS)
                raise InputError(f"The formula has the unknown function {name!r}.{hint}")
            function, count = _FUNCTIONS[name]
            if len(arguments) != count:
                hint = f" {_COMMA_HINT}" if len(arguments) > count else ""
                raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}.{hint}")
            return apply(function, *arguments)
        case ast.Tuple():
            raise InputError(f"The formula has a comma outside a function. {_COMMA_HINT}")
    raise InputError("A formula may hold only numbers, names, + - * / ^ < <= > >= and functions.")


def _compare(tests: list[ast.cmpop], *values: Any) -> Any:
    """Whether a chain such as 0 < x <= 1 holds."""
    links = zip(tests, values, values[1:], strict=False)
    return functools.reduce(np.logical_and, (_OPERATORS[type(t)](a, b) for t, a, b in links))
