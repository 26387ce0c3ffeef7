"""Time-optimal control of linear parabolic systems with FEniCSx."""

from . import environment as _environment  # noqa: F401
from .errors import ConvergenceError, InputError, TimeOptError, UnreachableError

__version__ = "0.1.0"
__all__ = ["ConvergenceError", "InputError", "TimeOptError", "UnreachableError"]
