"""Time-optimal control of linear parabolic systems with FEniCSx."""

__version__ = "0.1.0"

from . import environment as _environment  # noqa: F401
from .algorithms.newton import Trial
from .api import distance_curve, minimal_amplitude, minimal_distance, solve, time_curve
from .errors import ConvergenceError, InputError, TimeOptError, UnreachableError
from .fem.controls import Actuator, BoundaryControl, DistributedControl
from .fem.problem import Problem
from .inputs.mesh import TaggedMesh, read_mesh
from .linalg.matrix_problem import MatrixProblem
from .outputs.results import write_results
from .solution import MinimalDistance, Optimality, Solution, Stats
from .storage import load_solution, save_solution

__all__ = [
    "Actuator",
    "BoundaryControl",
    "ConvergenceError",
    "DistributedControl",
    "InputError",
    "MatrixProblem",
    "MinimalDistance",
    "Optimality",
    "Problem",
    "Solution",
    "Stats",
    "TaggedMesh",
    "TimeOptError",
    "Trial",
    "UnreachableError",
    "distance_curve",
    "load_solution",
    "minimal_amplitude",
    "minimal_distance",
    "read_mesh",
    "save_solution",
    "solve",
    "time_curve",
    "write_results",
]
