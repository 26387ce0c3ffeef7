"""The convex programme at one final time, for limits, bands and holds. It is serial and dense."""

from .calming import calm
from .condensed import Condensed, DenseBall, solve_condensed
from .data import Answer, Ball, Programme, Rows, Stages
from .pricing import solve

__all__ = [
    "Answer",
    "Ball",
    "Condensed",
    "DenseBall",
    "Programme",
    "Rows",
    "Stages",
    "calm",
    "solve",
    "solve_condensed",
]
