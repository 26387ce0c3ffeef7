"""The convex programme at one final time, for limits, bands and holds. It runs on one rank.

`data` states the programme. `pricing` and `calming` pose parts of it in the flat form of `conic`,
and `choice` hands those to the `libraries` or to the stagewise solver, which is `interior`.
"""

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
