"""Small random problems that mix limits, goals, holds, schemes and kinds of control.

Each is built around a *witness*: a gentle schedule that lasts one unit of time. Its last state is
the target, and the limits lie just outside what it does. So the target can be reached by then, and
a faster schedule runs into the limits. These `traits` mark the exceptions:

    "loose"         the limits are too wide to bind
    "on its limit"  the state starts on a floor, which the witness may break
    "out of reach"  a cap keeps the state from the goal at all times

Every number is a Constant, so that all seeds share a few compiled forms.
"""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import models
import numpy as np
import scipy.spatial
import ufl
from constraints.oracle import Example, Oracle
from dolfinx import fem

import timeopt_fenicsx as to

WITNESS_TIME = 1.0
MAX_TIME = 4.0  # the `max_time` of every example

_FLAVOURS = ["binding"] * 5 + ["loose", "on its limit", "out of reach"]
_CONTROLS = [["heater"], ["heater", "heater"], ["heater", "flux", "heater"], ["wall"]]
_CONTROLS += [["wall", "heater"], ["facets"], ["cells"], ["facets", "heater"], ["cells", "wall"]]
_LIMITS = ["cap", "varying cap", "spread", "rate", "form", "probe", "supply", "ramp"]


def seeded(seed, comm=MPI.COMM_SELF):
    """The example with this number. It is the same on any communicator."""
    example, regions = _body(seed, comm)
    serial, serial_regions = _body(seed, MPI.COMM_SELF) if comm.size > 1 else (example, regions)
    random = np.random.default_rng([seed, 1])
    flavour = _FLAVOURS[seed % len(_FLAVOURS)]
    witness = _Witness(Oracle(serial), random)

    goal = witness.goal(random)
    room = 100.0 if flavour == "loose" else random.uniform(1.01, 1.2)
    kinds = random.choice(_LIMITS, size=random.integers(1, 4), replace=False).tolist()
    controls, limits = list(example.arguments["controls"]), []
    for kind in kinds:
        place = random.choice(["all", "all", "left half", "right end"])
        if kind == "ramp":
            controls = [witness.ramped(each, room, random) for each in controls]
        elif limit := witness.limit(kind, regions, serial_regions, place, room):
            limits.append(limit)
    if flavour == "on its limit":
        limits.append(to.StateLimit(lower=witness.field(witness.states[0]), name="floor"))
    if flavour == "out of reach":
        limits.append(to.StateLimit(upper=witness.field(witness.too_low()), name="low cap"))
    traits = {flavour, *kinds, *example.traits, *(key for key in ("radius", "band") if goal[key])}
    changed = example.changed(**goal, controls=controls, limits=limits)
    return replace(changed, traits=frozenset(traits))


def _body(seed, comm):
    """The equation, the controls and the observation, with a goal that is still to be chosen."""
    random = np.random.default_rng([seed, 0])
    shape = random.choice(["rod", "rod", "quadratic rod", "square"])
    if shape == "square":
        mesh = dolfinx.mesh.create_unit_square(comm, 4, 2)
    else:
        mesh = dolfinx.mesh.create_unit_interval(comm, 4 if "quadratic" in shape else 12)
    space, y, v = models.arguments(mesh, ("Lagrange", 2 if "quadratic" in shape else 1))
    regions = {
        "all": None,
        "left half": models.tagged(mesh, "dx", lambda x: x[0] < 0.51),
        "right end": models.tagged(mesh, "ds", lambda x: x[0] > 0.99),
        "space": space,
        "probes": [to.Probe(random.uniform(0.05, 0.95, mesh.geometry.dim)) for _ in range(2)],
    }

    def constant(value):
        return fem.Constant(mesh, float(value))

    # Temperatures and capacities come in any unit.
    level, unit, capacity = random.choice([0, 20]), *10.0 ** random.integers([-1, 0], [3, 5])
    wind, loss = random.choice([0, 0, random.uniform(-2, 2)]), random.uniform(0, 0.5)
    a = models.diffusion(y, v, capacity * 10 ** random.uniform(-0.8, 0.2))
    a += (constant(capacity * wind) * y.dx(0) + constant(capacity * loss) * y) * v * ufl.dx
    kinds, controls = _CONTROLS[random.integers(len(_CONTROLS))], []
    for i, kind in enumerate(kinds):
        lower, upper = random.choice([0, -1]) * unit, random.uniform(2, 4) * unit
        bounds = {"lower": capacity * lower, "upper": capacity * upper, "name": f"{kind} {i}"}
        if kind == "heater":
            first = random.integers(4) / 4
            cells = models.tagged(mesh, "dx", lambda x, a=first: abs(x[0] - a - 0.125) < 0.126)
            controls.append(to.Actuator(constant(3) * v * cells, **bounds))
        elif kind == "flux":
            controls.append(to.Actuator(v * regions["right end"], **bounds))
        elif kind == "wall":
            bounds |= {"lower": level + lower, "upper": level + upper}
            controls.append(to.DirichletControl(regions["right end"], **bounds))
        elif kind == "facets":
            controls.append(to.BoundaryControl(ufl.ds, **bounds))
        else:
            controls.append(to.DistributedControl(regions["left half"], **bounds))

    observed = random.choice(["all", "all", "left half", "probes"])
    slope = random.choice([0, 0.1 * unit])
    arguments = {
        "a": a,
        "mass": constant(capacity) * y * v * ufl.dx,
        "source": constant(capacity * loss * level) * v * ufl.dx,
        "controls": controls,
        "initial": lambda x: level + slope * x[0],
        "target": 0,
        "radius": 1,
        "hold": random.choice([0, 0, 0.3]),
        "observation": y * v * regions[observed] if observed == "left half" else regions[observed],
    }
    traits = {str(shape), *kinds, f"observes {observed}"}
    if random.random() < 0.25:
        arguments["bcs"] = [models.held_at(level, space, lambda x: x[0] < 0.01)]
        traits.add("bcs")
    options = {"steps": int(random.integers(6, 16)), "max_time": MAX_TIME}
    options["scheme"] = "exact" if random.random() < 0.3 else "euler"
    if arguments["hold"]:
        options["hold_steps"] = int(random.integers(1, 5))
        traits.add("hold")
    traits |= {options["scheme"], *(["convection"] if wind else [])}
    return Example(arguments, options, traits=frozenset(traits)), regions


class _Witness:
    """A gentle schedule, and the goals and limits that it meets."""

    def __init__(self, oracle, random):
        self.oracle = oracle
        self.times, self.arrival = oracle.times(WITNESS_TIME)
        self.lengths = np.diff(self.times)
        first, last = random.uniform(0.45, 0.75, (2, oracle.lower.size))
        progress = np.minimum(self.times[1:, None] / WITNESS_TIME, 1)
        shares = first + (last - first) * progress
        self.controls = oracle.lower + shares * (oracle.upper - oracle.lower)
        self.states = oracle.simulate(self.times, self.controls)
        self.target = self.states[self.arrival]
        self.rise = np.ptp(self.states)
        self._tree = scipy.spatial.KDTree(oracle.space.tabulate_dof_coordinates())

    def field(self, values):
        """Nodal values as a callable, which serves on any partition."""
        return lambda x: values[self._tree.query(x.T)[1]]

    def goal(self, random):
        oracle, errors = self.oracle, (self.states - self.target).T
        share = 10 ** random.uniform(-2, -0.8)
        distances = np.linalg.norm(oracle.root @ errors, axis=0)
        radius = distances[self.arrival :].max() + share * distances[0]
        widths = abs(oracle.observed @ errors).max(axis=0)
        width = widths[self.arrival :].max() + share * widths[0]
        kind = random.choice(["radius", "radius", "band", "both", "at least", "uneven"])
        band = {"band": width, "both": width, "at least": (width, np.inf)}.get(kind)
        band = (width, 3 * width) if kind == "uneven" else band
        radius = radius if kind in ("radius", "both") else None
        return {"target": self.field(self.target), "radius": radius, "band": band}

    def too_low(self):
        """A cap a little above the start."""
        return self.states[0] + 0.02 * self.rise

    def ramped(self, control, room, random):
        if not hasattr(control, "rate"):
            return control
        values = self.controls[:, self.oracle.columns[control.name]][:, 0]
        span = control.upper - control.lower
        start = max(values[0] - 0.5 * span * self.lengths[0], control.lower)
        rate = (abs(np.diff(values, prepend=start)) / self.lengths).max()
        has_start = random.random() < 0.6 and room < 2  # a start binds at any rate
        return replace(control, rate=room * rate, start=start if has_start else None)

    def limit(self, kind, regions, serial_regions, place, room):
        oracle, states, spare = self.oracle, self.states, (room - 1) * self.rise
        where = regions[place]
        if kind == "supply":
            names = [name for name, each in oracle.controls.items() if type(each) is to.Actuator]
            weights = {name: 1.0 + i for i, name in enumerate(names)}
            if not weights:
                return None
            sums = self.controls @ oracle.rows_of(to.ControlLimit(weights, upper=0))[0][0]
            return to.ControlLimit(weights, upper=sums.max() + (room - 1) * abs(sums).max())
        if kind == "form":
            values = (
                states @ oracle.rows_of(to.FormLimit(_lag(serial_regions, oracle.v), upper=0))[0][0]
            )
            form = _lag(regions, ufl.TestFunction(regions["space"]))
            return to.FormLimit(
                form, lower=values.min() - spare / 4, upper=values.max() + spare / 4
            )
        if kind == "varying cap":
            return to.StateLimit(where, upper=self.field(states.max(axis=0) + spare))
        if kind == "probe":
            where, place = regions["probes"], "probes"
        if kind == "spread" and place == "right end":
            where, place = None, "all"
        values = states @ oracle.rows_of(to.StateLimit(serial_regions[place], upper=0))[0].T
        if kind == "spread":
            return to.StateLimit(where, spread=room * np.ptp(values, axis=1).max())
        if kind == "rate":
            rates = abs(np.diff(values, axis=0)) / self.lengths[:, None]
            return to.StateLimit(where, rate=room * rates.max())
        return to.StateLimit(where, lower=values.min() - spare, upper=values.max() + spare)


def _lag(regions, v):
    """The right end less the mean."""
    return v * regions["right end"] - v * ufl.dx
