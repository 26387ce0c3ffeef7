"""The paper's baseline: L² regularisation, an augmented Lagrangian and semismooth Newton.

With time scaled to (0, 1) and ν the final time, it solves

    min  ν + (α/2) ν ∫‖u‖²    over ν and lower <= u <= upper,
    subject to  g(ν, u) = ½‖y(1) - y_d‖² - ½ radius² <= 0.

A point is one vector: ν, then the controls of each step.
"""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

import timeopt_fenicsx as to
from timeopt_fenicsx.base.parallel import Array

from .common import Deadline, Model, OutOfTime, Stepper

FIRST_PENALTY, FIRST_MULTIPLIER = 2e4, 80.0  # the paper's c0 and μ0
MAX_NEWTON_STEPS = 1000
FORCING = 0.3  # the share of its residual at which CG stops


class Point:
    """A final time and a control, with the constraint g and its derivatives there.

    The value costs one sweep, the gradient one more, and each product with the Hessian two.
    """

    def __init__(self, model: Model, stepper: Stepper, vector: Array) -> None:
        self.model, self.stepper, self.vector = model, stepper, vector
        self.time, self.control = float(vector[0]), vector[1:].reshape(-1, model.weights.size)
        self.steps = len(self.control)
        self.step = self.time / self.steps
        loads = self.control @ model.inputs.T + model.load
        states = stepper.sweep(self.step, self.step * loads)
        self._rates, self._last = loads - states @ model.operator.T, states[-1].copy()
        square = model.squared_distance(self._last)
        self.distance, self.constraint = abs(square) ** 0.5, (square - model.radius**2) / 2
        self.energy = float(np.mean(self.control**2 @ model.weights)) / 2

    @cached_property
    def _adjoints(self) -> Array:
        loads = np.zeros(self._rates.shape)
        loads[-1] = self.model.first_slope + self.model.observation @ self._last
        return self.stepper.sweep(self.step, loads, backward=True)

    @cached_property
    def _adjoint_rates(self) -> Array:
        return -(self._adjoints @ self.model.operator)

    @cached_property
    def gradient(self) -> Array:
        """The gradient of g."""
        by_time = np.vdot(self._adjoints, self._rates) / self.steps
        return np.append(by_time, self.step * (self._adjoints @ self.model.inputs))

    def hessian(self, direction: Array) -> Array:
        """The Hessian of g times `direction`, by a tangent and a second adjoint sweep."""
        model, stretch = self.model, direction[0] / self.steps
        loads = direction[1:].reshape(self.control.shape) @ model.inputs.T
        tangents = self.stepper.sweep(self.step, self.step * loads + stretch * self._rates)
        sources = stretch * self._adjoint_rates
        sources[-1] += model.observation @ tangents[-1]
        seconds = self.stepper.sweep(self.step, sources, backward=True)
        by_step = np.vdot(seconds, self._rates) + np.vdot(self._adjoints, loads)
        by_step += np.vdot(self._adjoint_rates, tangents)
        by_control = (self.step * seconds + stretch * self._adjoints) @ model.inputs
        return np.append(by_step / self.steps, by_control)


@dataclass(frozen=True)
class Lagrangian:
    """`ν + (α/2) ν ∫‖u‖² + (max(0, μ + c g)² - μ²) / 2c`, with multiplier μ and penalty c."""

    alpha: float
    multiplier: float
    penalty: float

    def estimate(self, point: Point) -> float:
        """The next multiplier, `max(0, μ + c g)`."""
        return max(0.0, self.multiplier + self.penalty * point.constraint)

    def value(self, point: Point) -> float:
        """The value."""
        g = max(point.constraint, -self.multiplier / self.penalty)
        cost = point.time * (1 + self.alpha * point.energy)
        return cost + g * (self.multiplier + self.penalty * g / 2)

    def metric(self, point: Point) -> Array:
        """The regulariser's second derivative by each control value."""
        return np.tile(self.alpha * point.step * point.model.weights, point.steps)

    def gradient(self, point: Point) -> Array:
        """The gradient."""
        cost = np.append(1 + self.alpha * point.energy, self.metric(point) * point.vector[1:])
        return cost + self.estimate(point) * point.gradient

    def hessian(self, point: Point, direction: Array) -> Array:
        """The generalised Hessian times `direction`."""
        metric = self.metric(point)
        mixed = metric * point.vector[1:] / point.time
        product = np.append(mixed @ direction[1:], metric * direction[1:] + mixed * direction[0])
        if estimate := self.estimate(point):
            product += estimate * point.hessian(direction)
            product += self.penalty * (point.gradient @ direction) * point.gradient
        return product

    def diagonal(self, point: Point) -> Array:
        """A positive stand-in for the Hessian's diagonal, without the penalty's rank-one part."""
        slopes = 1 + self.alpha * point.energy + self.estimate(point) * abs(point.gradient[0])
        return np.append(slopes / point.time, self.metric(point))


@dataclass(frozen=True)
class Result:
    """The last iterate.

    Attributes:
        time: The final time ν.
        distance: The distance from the target at that time.
        sweeps: The forward, adjoint, tangent and second adjoint sweeps, without those of `start`.
        linear_solves: The solves in those sweeps.
        newton_steps: The semismooth Newton steps, over all multipliers.
        converged: Whether the tolerance was met.
        alpha: The regularisation parameter.
        multiplier: The multiplier of the terminal constraint.
        control: The control, one row a step.
    """

    time: float
    distance: float
    sweeps: int
    linear_solves: int
    newton_steps: int
    converged: bool
    alpha: float
    multiplier: float
    control: Array = field(repr=False, compare=False)


def solve(
    problem: to.Problem,
    *,
    steps: int,
    alpha: float,
    initial_time: float,
    tol: float = 1e-6,
    max_seconds: float | None = None,
    start: Result | None = None,
) -> Result:
    """Solve the regularised problem.

    Args:
        problem: The problem, on one rank.
        steps: The number of implicit-Euler steps.
        alpha: The weight α of the control's squared L² norm, in the user's units.
        initial_time: The first ν. The first control is the middle of its box.
        tol: The bound, relative to ν, on the last change of ν, on the change that would meet the
            constraint exactly, and on the decrease left in the augmented Lagrangian.
        max_seconds: The most wall time.
        start: A result for another α and the same steps. It replaces `initial_time`.

    Returns:
        The last iterate, with `converged=False` if time or Newton steps ran out.
    """
    if not min(steps, alpha, initial_time, tol) > 0:
        raise to.InputError("steps, alpha, initial_time and tol must be positive")
    deadline, model = Deadline(max_seconds), Model(problem)
    time, control = initial_time, np.tile((model.lower + model.upper) / 2, (steps, 1))
    if start is not None:
        if start.control.shape != control.shape:
            raise to.InputError("start must come from the same problem and the same steps")
        time, control = start.time, start.control
    with threadpool_limits(1), closing(Stepper(model)) as stepper:
        newton = _Newton(Point(model, stepper, np.append(time, control)), alpha, start, deadline)
        converged = False
        with suppress(OutOfTime):
            converged = newton.run(tol)
    point = newton.point
    return Result(
        time=point.time,
        distance=point.distance,
        sweeps=stepper.sweeps,
        linear_solves=stepper.sweeps * steps,
        newton_steps=newton.count,
        converged=converged,
        alpha=alpha,
        multiplier=newton.lagrangian.estimate(point),
        control=point.control,
    )


class _Newton:
    """Semismooth Newton in its active-set form, inside the method of multipliers.

    For a small α the plain method converges only from very near the solution. A damping term
    `σ ‖δu‖²` therefore acts as a trust region, and a projected line search saves rejected steps.
    """

    def __init__(
        self, point: Point, alpha: float, start: Result | None, deadline: Deadline
    ) -> None:
        self.point, self.deadline, self.count = point, deadline, 0
        self.lower = np.append(0.0, np.tile(point.model.lower, point.steps))
        self.upper = np.append(np.inf, np.tile(point.model.upper, point.steps))
        self.forecast = np.zeros(point.vector.size)  # the gradient, as the last step predicted it
        if start is None:
            self.lagrangian = Lagrangian(alpha, FIRST_MULTIPLIER, FIRST_PENALTY)
            # A damped gradient step then has the size of the box.
            metric = self.lagrangian.metric(point)
            step = self.lagrangian.gradient(point)[1:] / metric
            reach = (self.upper - self.lower)[1:] / 2
            self.damping = float(np.sqrt(metric @ step**2 / (metric @ reach**2)))
        else:
            # This multiplier keeps the derivative by ν at zero.
            share = (1 + alpha * point.energy) / (1 + start.alpha * point.energy)
            self.lagrangian = Lagrangian(alpha, share * start.multiplier, FIRST_PENALTY)
            self.damping = start.alpha / alpha

    def run(self, tol: float) -> bool:
        """Iterate, and tell whether `tol` was met."""
        change = last_violation = np.inf
        while self.count < MAX_NEWTON_STEPS:
            point, old = self.point, self.lagrangian
            violation, gap = abs(point.constraint / point.gradient[0]), self._gap()
            if max(violation, gap, change) <= tol * point.time:
                return True
            # Minimising further would gain less than the next multiplier changes the value.
            estimate = old.estimate(point)
            settled = 2 * old.penalty * gap <= (estimate - old.multiplier) ** 2
            if settled and violation > tol * point.time:
                growth = 10 if violation > last_violation / 10 else 1
                self.lagrangian = Lagrangian(old.alpha, estimate, growth * old.penalty)
                last_violation = violation
            change = self._step()
        return False

    def _gap(self) -> float:
        """The decrease left: the duality gap in u, plus a Newton estimate in ν."""
        point, lagrangian = self.point, self.lagrangian
        gradient, diagonal = lagrangian.gradient(point), lagrangian.diagonal(point)
        diagonal[0] += lagrangian.penalty * point.gradient[0] ** 2
        move = (point.vector - gradient / diagonal).clip(self.lower, self.upper) - point.vector
        return float(-(gradient + diagonal * move / 2) @ move)

    def _step(self) -> float:
        """Take one step, and return the size of the full step in ν."""
        point, lagrangian = self.point, self.lagrangian
        value, gradient = lagrangian.value(point), lagrangian.gradient(point)
        active = (point.vector <= self.lower) & ((gradient > 0) | (self.forecast > 0))
        active |= (point.vector >= self.upper) & ((gradient < 0) | (self.forecast < 0))
        free = np.flatnonzero(~active)
        direction, image = self._direction(gradient, free)

        length = first = 1 / max(1.0, 4 * abs(direction[0]) / point.time)
        while True:
            self.deadline.check()
            unclipped = point.vector + length * direction
            trial = Point(point.model, point.stepper, unclipped.clip(self.lower, self.upper))
            gain, slope = value - lagrangian.value(trial), gradient @ (trial.vector - point.vector)
            if gain >= 1e-4 * max(0.0, -slope) - 1e-13 * abs(value):
                break
            length /= 3

        if length < first:
            self.damping = max(4 * self.damping, 0.1)
        elif 4 * gain > -length * (gradient + length * image / 2) @ direction:
            self.damping /= 2
        self.forecast = np.where(active, gradient + length * image, trial.vector - unclipped)
        self.point, self.count = trial, self.count + 1
        return abs(direction[0])

    def _direction(self, gradient: Array, free: np.ndarray) -> tuple[Array, Array]:
        """The damped Newton step on the free unknowns by truncated CG, and its Hessian product.

        The preconditioner inverts the regulariser, the damping and the penalty's rank-one term.
        Each direction is made conjugate to all earlier ones, which costs no sweep.
        """
        point, lagrangian = self.point, self.lagrangian
        damping = np.append(0.0, self.damping * lagrangian.metric(point))
        diagonal = (lagrangian.diagonal(point) + damping)[free]
        normal = point.gradient[free] * lagrangian.penalty**0.5 * bool(lagrangian.estimate(point))
        scaled = normal / diagonal
        direction, image, search = np.zeros((3, gradient.size))
        residual, goal = -gradient[free], None
        earlier: list[tuple[Array, Array]] = []
        for _ in free:
            update = residual / diagonal - scaled * (scaled @ residual) / (1 + scaled @ normal)
            goal = FORCING**2 * (residual @ update) if goal is None else goal
            if residual @ update <= goal:
                break
            self.deadline.check()
            for old_update, old_product in earlier:
                update -= (old_product @ update) * old_update
            search[free] = update
            product = lagrangian.hessian(point, search) + damping * search
            curvature = search @ product
            convex = curvature > 0
            if not convex:  # the preconditioner then sets the length of a last step
                curvature = diagonal @ update**2 + (normal @ update) ** 2
            length = residual @ update / curvature
            direction += length * search
            image += length * product
            if not convex:
                break
            residual -= length * product[free]
            earlier.append((update, product[free] / curvature))
        return direction, image
