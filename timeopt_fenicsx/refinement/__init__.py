"""The same problem on a finer space: with elements of a higher degree, or on a split mesh."""

from .family import Family, Level, family_of, level_of, restate_with
from .nesting import Nesting, NotRefinableError

__all__ = [
    "Family",
    "Level",
    "Nesting",
    "NotRefinableError",
    "family_of",
    "level_of",
    "restate_with",
]
