"""The problems that users state, and what the other packages may know of them."""

from .interface import Discretisation, discretisation_of
from .matrix_problem import MatrixProblem
from .problem import Problem

AnyProblem = Problem | MatrixProblem

__all__ = ["AnyProblem", "Discretisation", "MatrixProblem", "Problem", "discretisation_of"]
