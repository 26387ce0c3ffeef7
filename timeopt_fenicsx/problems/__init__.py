"""The problems that users state, and what the other packages may know of them."""

from .interface import Discretisation, discretisation_of
from .matrix_problem import MatrixProblem
from .nonlinear_problem import NonlinearProblem
from .problem import MeshProblem, Problem

AnyProblem = Problem | MatrixProblem | NonlinearProblem


def goal_size(problem: AnyProblem) -> float:
    """The radius, or the band's narrower side if there is none. δ is the distance less this."""
    return float(min(problem.band or (0.0,)) if problem.radius is None else problem.radius)


__all__ = [
    "AnyProblem",
    "Discretisation",
    "MatrixProblem",
    "MeshProblem",
    "NonlinearProblem",
    "Problem",
    "discretisation_of",
    "goal_size",
]
