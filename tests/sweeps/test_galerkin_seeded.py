"""The Galerkin model against stepping sweeps, on seeded problems that are hard for a small model.

`python tests/sweeps/test_galerkin_seeded.py 0 500` runs any range of seeds.
"""

import sys

from mpi4py import MPI

import dolfinx
import models
import numpy as np
import pytest
import ufl
from dolfinx import fem

import timeopt_fenicsx as to

MAX_TIME = 4.0


def heated(seed):
    """A rod or a strip with contrasts to 1e4, Péclet numbers to 500, growth, or a far goal."""
    random = np.random.default_rng(seed)
    if random.random() < 0.6:
        mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, int(random.integers(100, 400)))
    else:
        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.25]], [48, 6])
    space, y, v = models.arguments(mesh)

    def cellwise(values):
        function = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        function.interpolate(lambda x: values(x[0]) + 0.0)
        return function

    def layered(contrast):
        levels = contrast ** random.choice([0, random.random(), 1], 4)
        return cellwise(lambda x: levels[np.minimum(4 * x, 3).astype(int)])

    has_wind, grows, is_far = random.random(3) < [0.45, 0.25, 0.4]
    wind = has_wind * random.uniform(0.7, 2)
    conductivity = wind / 10 ** random.uniform(0, 2.7) or 10 ** random.uniform(-1.7, 0)
    reaction = -random.uniform(0.5, 3) if grows else random.choice([0, random.uniform(0, 2)])
    contrast = 10 ** random.choice([0, random.uniform(0, 4), 4])
    a = fem.Constant(mesh, conductivity) * layered(contrast) * ufl.dot(ufl.grad(y), ufl.grad(v))
    a += (fem.Constant(mesh, wind) * y.dx(0) + fem.Constant(mesh, reaction) * y) * v

    power = 10 ** random.uniform(-0.2, 3 if is_far else 1)
    controls = []
    for _ in range(random.integers(1, 5)):
        centre = random.uniform(0.05, 0.2 if is_far else 0.95)
        shape = cellwise(lambda x, centre=centre: 10 * (abs(x - centre) < 0.05))
        lower = random.choice([0, -power])
        controls.append(to.Actuator(shape * v * ufl.dx, lower=lower, upper=power))
    slope, offset = random.choice([0, 0.3]), random.uniform(0, 1)
    return to.Problem(
        a * ufl.dx,
        mass=layered(random.choice([1, 5])) * y * v * ufl.dx,
        observation=cellwise(lambda x: 10 * (x > 0.9) if is_far else 1 + 0 * x) * y * v * ufl.dx,
        bcs=[models.held_at(0, space, lambda x: x[0] < 1e-9)] * int(has_wind),
        controls=controls,
        initial=lambda x: slope * x[0] * (1 - x[0]),
        target=lambda x: offset + x[0],
        radius=10 ** random.uniform(-1.5, -0.4) * (0.5 if mesh.topology.dim == 2 else 1),
    ), int(random.choice([10, 30, 60]))


def compare(seed):
    """Whether the target is reached. It raises if the two kinds of sweep disagree."""
    problem, steps = heated(seed)
    found = []
    for sweeps in ("auto", "stepping"):
        try:
            found.append(
                to.solve(problem, steps=steps, sweeps=sweeps, max_time=MAX_TIME).time_bounds
            )
        except to.UnreachableError as error:
            found.append((error.horizon, np.inf))
    (lower, upper), (other_lower, other_upper) = found
    assert lower <= other_upper and other_lower <= upper, found
    assert (upper < np.inf) == (other_upper < np.inf), found
    return upper < np.inf


@pytest.mark.parametrize(
    "seed",
    [*range(16), 44, 136, *(pytest.param(each, marks=pytest.mark.slow) for each in range(16, 44))],
)
def test_the_bounds_overlap_those_of_stepping(seed):
    compare(seed)


if __name__ == "__main__":
    tally = {True: 0, False: 0, None: 0}
    for each in range(*map(int, sys.argv[1:])):
        try:
            tally[compare(each)] += 1
        except (AssertionError, to.TimeOptError) as failure:
            tally[None] += 1
            print(f"seed {each}: {failure!r}", flush=True)
    print(f"{tally[True]} reached, {tally[False]} out of reach, {tally[None]} failed")
