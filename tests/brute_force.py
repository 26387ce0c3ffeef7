"""An independent solution for small problems: dense matrices and a conic solver."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse


@dataclass
class Dense:
    """`mass y' + operator y = inputs u + source`, with the unknowns in `fixed` held constant."""

    operator: np.ndarray
    inputs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    initial: np.ndarray
    target: np.ndarray
    radius: float
    mass: np.ndarray | None = None
    observation: np.ndarray | None = None
    source: np.ndarray | float = 0.0
    fixed: tuple = ()

    def __post_init__(self):
        size = len(self.operator)
        mass = np.eye(size) if self.mass is None else self.mass
        values, vectors = np.linalg.eigh(mass if self.observation is None else self.observation)
        self.root = (vectors * np.sqrt(abs(values))).T[values > 1e-14 * values.max()]
        free = np.setdiff1d(np.arange(size), self.fixed).astype(int)
        terms = np.column_stack([self.operator, self.inputs, np.broadcast_to(self.source, size)])
        solved = np.zeros_like(terms, dtype=float)
        solved[free] = np.linalg.solve(mass[np.ix_(free, free)], terms[free])
        self.generator, self.loads = solved[:, :size], solved[:, size:]

    def final_state(self, times, scheme):
        """`free` and `response` of `y(T) = free + response @ u`, with u listed step by step."""
        size = len(self.generator)
        semigroup, blocks, forced = np.eye(size), [], np.zeros(size)
        last = 0.0
        for step in np.diff(times)[::-1]:
            if abs(step - last) < 1e-13 * step:
                pass
            elif scheme == "euler":
                carry = np.linalg.inv(np.eye(size) + step * self.generator)
                gain = step * carry @ self.loads
            else:
                block = np.zeros((size + self.loads.shape[1],) * 2)
                block[:size] = step * np.hstack([-self.generator, self.loads])
                carry, gain = np.hsplit(scipy.linalg.expm(block)[:size], [size])
            last = step
            blocks.append(semigroup @ gain[:, :-1])
            forced += semigroup @ gain[:, -1]
            semigroup = semigroup @ carry
        return semigroup @ self.initial + forced, np.hstack(blocks[::-1])

    def distance(self, time, steps, scheme="euler", grading=1):
        """The least distance at `time`."""
        times = time * (1 - np.linspace(1, 0, steps + 1) ** grading)
        free, response = self.final_state(times, scheme)
        lower, upper = (
            np.tile(np.broadcast_to(b, self.inputs.shape[1]), steps)
            for b in (self.lower, self.upper)
        )
        offset = self.root @ (free - self.target + response @ (upper + lower) / 2)
        matrix = self.root @ response * (upper - lower) / 2
        scale = max(np.linalg.norm(offset), self.radius)
        control = least_norm(offset / scale, matrix / scale)
        return np.linalg.norm(offset + matrix @ control)

    def assert_brackets(self, solution, steps, grading=1, slack=1e-7):
        """The least distance crosses the radius within the solution's bounds."""
        lower, upper = solution.time_bounds
        assert self.distance(lower, steps, solution.scheme, grading) > self.radius
        assert self.distance(upper, steps, solution.scheme, grading) < self.radius * (1 + slack)


def settings():
    options = clarabel.DefaultSettings()
    options.verbose = False
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = 1e-12
    return options


def least_norm(offset, matrix):
    """The v in [-1, 1] that minimises `|offset + matrix v|`."""
    rows, count = matrix.shape
    eye = scipy.sparse.eye(count)
    constraints = scipy.sparse.bmat([[eye, None], [-eye, None], [None, [[-1.0]]], [-matrix, None]])
    result = clarabel.DefaultSolver(
        scipy.sparse.csc_matrix((count + 1, count + 1)),
        np.append(np.zeros(count), 1.0),
        scipy.sparse.csc_matrix(constraints),
        np.concatenate([np.ones(2 * count), [0.0], offset]),
        [clarabel.NonnegativeConeT(2 * count), clarabel.SecondOrderConeT(rows + 1)],
        settings(),
    ).solve()
    return np.clip(result.x[:-1], -1, 1)


def simplex_qp(hessian, linear):
    """The point of the simplex that minimises `½ xᵀ hessian x + linear · x`."""
    size = len(linear)
    result = clarabel.DefaultSolver(
        scipy.sparse.csc_matrix(np.triu(hessian)),
        linear,
        scipy.sparse.csc_matrix(np.vstack([np.ones(size), -np.eye(size)])),
        np.append(1.0, np.zeros(size)),
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(size)],
        settings(),
    ).solve()
    return np.array(result.x)
