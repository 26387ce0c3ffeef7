"""Random rods in SI units, heated at one end, on meshes so fine that heat takes a while to cross.

A reduced model that is built for a short time knows nothing of such a rod's far end.
"""

from mpi4py import MPI

import dolfinx
import models
import numpy as np
import ufl
from constraints.oracle import Example
from dolfinx import fem

import timeopt_fenicsx as to

CAPACITY = 4e6


def rod(seed, comm=MPI.COMM_SELF):
    """The example with this number. It heats from 20 to 1000 degrees."""
    random = np.random.default_rng(seed)
    length = 10 ** random.uniform(-2, 0)
    mesh = dolfinx.mesh.create_interval(comm, int(random.choice([30, 50])), [0, length])
    _, y, v = models.arguments(mesh)
    face = models.tagged(mesh, "ds", lambda x: x[0] > 0.9999 * length)
    conductivity = 10 ** random.uniform(0, 2)
    crossing = CAPACITY * length**2 / conductivity

    def constant(value):
        return fem.Constant(mesh, float(value))

    kind = str(random.choice(["wall", "film", "flux"]))
    film = conductivity / length * 10 ** random.uniform(-0.5, 3) * (kind == "film")
    bounds = {"lower": 0 if kind == "flux" else 20, "upper": 1300}
    if random.random() < 0.3:
        bounds["rate"] = 1300 / crossing * 10 ** random.uniform(-0.3, 1.5)
        bounds["start"] = bounds["lower"] if random.random() < 0.6 else None
    if kind == "wall":
        control = to.DirichletControl(face, **bounds)
    else:
        gain = film or conductivity / length * 10 ** random.uniform(0, 1.5)
        control = to.Actuator(constant(gain) * v * face, **bounds)

    sides = {"upper": random.uniform(1005, 1100), "spread": random.uniform(50, 500)}
    sides["rate"] = 1000 / crossing * 10 ** random.uniform(-0.5, 1)
    limits = [to.StateLimit(**{side: sides[side]}) for side in sides if random.random() < 0.5]
    goals = [
        {"band": 10},
        {"radius": 10 * length**0.5},
        {"band": (0, np.inf), "observation": to.Probe(0)},
        {"band": 5, "observation": to.Probe(0.3 * length)},
    ]
    arguments = goals[random.integers(len(goals))] | {
        "a": models.diffusion(y, v, conductivity) + constant(film) * y * v * face,
        "mass": constant(CAPACITY) * y * v * ufl.dx,
        "controls": [control],
        "limits": limits,
        "initial": 20,
        "target": 1000,
        "hold": random.choice([0, 0, 0.3 * crossing]),
    }
    scheme = str(random.choice(["euler", "euler", "exact"]))
    return Example(
        arguments, {"steps": 15, "hold_steps": 4, "scheme": scheme}, traits=frozenset([kind])
    )
