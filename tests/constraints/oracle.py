"""An independent solution of problems with limits: one conic programme in all states and controls.

It reads the arguments of a `Problem`, and assembles them with DOLFINx alone. It is serial, for
scalar Lagrange elements, and for at most a few hundred nodes.
"""

from dataclasses import dataclass, field, replace

import clarabel
import dolfinx
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sparse
import ufl
from dolfinx import fem

import timeopt_fenicsx as to


@dataclass(frozen=True)
class Example:
    """The arguments of `Problem` and of `solve`, and the optimal time if it is known."""

    arguments: dict
    options: dict
    time: float | None = None
    traits: frozenset = field(default_factory=frozenset)

    def problem(self):
        return to.Problem(**self.arguments)

    def changed(self, **arguments):
        return replace(self, arguments=self.arguments | arguments, time=None)


class Oracle:
    """An `Example` on `COMM_SELF`, as dense matrices.

    Arrays of controls have a row for each step. `columns` has each control's place in such a row,
    where the values of cells and facets come in the order of their numbers.
    """

    def __init__(self, example):
        given, self.options = example.arguments, example.options
        self.space = space = given["a"].arguments()[0].ufl_function_space()
        self.mesh, self.v = space.mesh, ufl.TestFunction(space)
        product = ufl.TrialFunction(space) * self.v * ufl.dx
        self.operator, self.mass = _matrix(given["a"]), _matrix(given.get("mass") or product)
        self.size = len(self.mass)
        self.source = _vector(given["source"]) if given.get("source") else np.zeros(self.size)
        self.initial, self.target = self._nodal(given["initial"]), self._nodal(given["target"])
        self.fixed = np.zeros(self.size, dtype=bool)
        for bc in given.get("bcs", ()):
            bc.set(self.initial)
            self.fixed[bc.dof_indices()[0]] = True
        self._read_controls(given["controls"])
        self._read_goal(given, given.get("observation") or product)
        limits = enumerate(given.get("limits", ()))
        self.limits = {limit.name or f"limit{i}": limit for i, limit in limits}
        self._rows = {name: self.rows_of(limit) for name, limit in self.limits.items()}

    def times(self, time):
        """The nodes of the grid, and the index of the arrival among them."""
        steps, is_exact = self.options["steps"], self.options.get("scheme") == "exact"
        grading = self.options.get("grading") or (2 if is_exact else 1)
        way = time * (1 - np.linspace(1, 0, steps + 1) ** grading) if time else np.zeros(1)
        held = np.linspace(0, self.hold, self.options["hold_steps"] + 1)[1:] if self.hold else []
        return np.append(way, time + np.array(held)), len(way) - 1

    def simulate(self, times, controls):
        """The state at each of `times`."""
        states = [self.initial]
        for length, control in zip(np.diff(times), controls, strict=True):
            now, before, inputs, load = self._step(length)
            states.append(np.linalg.solve(now, before @ states[-1] + inputs @ control + load))
        return np.array(states)

    def margin(self, time):
        """The least share by which the goal must widen to be met at `time`, within the limits.

        It is at most zero if the goal can be met, and infinite if no control keeps the limits.
        """
        return self.optimum(time)[0]

    def optimum(self, time):
        """The margin, and a control that has it."""
        times, arrival = self.times(time)
        lengths, count = np.diff(times), self.lower.size
        unknowns = _Unknowns(len(lengths), self.size, count)
        y, u, widening = unknowns.states, unknowns.controls, unknowns.widening
        equal, below, balls = [(y[0], self.initial)], [], []
        for k, length in enumerate(lengths, start=1):
            now, before, inputs, load = map(sparse.csr_array, self._step(length, as_columns=True))
            equal.append((now @ y[k] - before @ y[k - 1] - inputs @ u[k], load.toarray()[:, 0]))
            below += [(u[k], self.upper), (-u[k], -self.lower)]
            for _, parts, bound in self._inequalities(k, length):
                terms = zip(parts, (y[k], y[k - 1], u[k], u[k - 1]), strict=True)
                below.append(
                    (sum(sparse.csr_array(a) @ b for a, b in terms if a is not None), bound)
                )
        equal.append((u[0], np.zeros(count)))  # no inequality refers to it
        for k in range(arrival, len(times)):
            for rows, width in self._band_sides():
                widths = sparse.csr_array(np.full((len(rows), 1), self.band_scale))
                below.append(
                    (sparse.csr_array(rows) @ y[k] - widths @ widening, rows @ self.target + width)
                )
            if self.radius:
                root = self.root / self.radius
                left = sparse.vstack([-widening, sparse.csr_array(root) @ y[k]])
                balls.append((left, np.append(1, root @ self.target)))
        size = max(abs(self.initial).max(), abs(self.target).max()) or 1.0
        sizes = np.maximum(abs(self.lower), abs(self.upper))
        found = _minimise_last(equal, below, balls, unknowns.scales(size, sizes + (sizes == 0)))
        if found is None:
            return np.inf, None
        return found[-1], np.array([u[k] @ found for k in range(1, len(times))])

    def first_time(self, latest, samples=12):
        """The first time up to `latest` at which the goal can be met, or `None`.

        It looks at a few times first, and so can miss a brief visit.
        """

        def margin(time):
            try:
                return min(self.margin(time), 1e3)
            except AssertionError:  # Clarabel stalls where the limits just admit a control
                return min(self.margin(time * (1 + 1e-6)), 1e3)

        if margin(0.0) <= 0:
            return 0.0
        before = 0.0
        for time in latest * np.linspace(0, 1, samples + 1)[1:] ** 2:
            if margin(time) <= 0:
                return scipy.optimize.brentq(margin, before, time, xtol=1e-8 * time)
            before = time
        return None

    def excesses(self, times, controls, arrival):
        """By how much a schedule breaks each of `(name, side)` at worst, in that limit's unit."""
        states, found = self.simulate(times, controls), {}
        controls = np.vstack([np.zeros(self.lower.size), controls])

        def note(key, values):
            found[key] = max(found.get(key, -np.inf), np.max(values))

        for k, length in enumerate(np.diff(times), start=1):
            values = states[k], states[k - 1], controls[k], controls[k - 1]
            for key, parts, bound in self._inequalities(k, length):
                left = sum(a @ b for a, b in zip(parts, values, strict=True) if a is not None)
                note(key, (left - bound) / (length if key[1] == "rate" else 1))
        errors = (states[arrival:] - self.target).T
        for side, sign, width in zip(("lower", "upper"), (-1, 1), self.band, strict=True):
            if np.isfinite(width):
                note(("band", side), sign * self.observed @ errors - width)
        if self.radius:
            note(("radius", "upper"), np.linalg.norm(self.root @ errors, axis=0) - self.radius)
        return found

    def assert_confirms(self, solution, slack=1e-6):
        """A serial solution's bounds hold, and its schedule keeps the goal and the limits.

        `slack` is a share of the time for the lower bound. For the schedule it is a share of the
        range of the states, or of the controls.
        """
        lower, upper = solution.time_bounds
        if lower > 0:
            self._assert_too_early(lower * (1 - slack), solution)
        times, arrival = self.times(solution.time)
        assert lower <= solution.time <= upper
        np.testing.assert_allclose(solution.times, times, rtol=1e-12, atol=1e-12 * times[-1])
        if len(times) > 1:
            controls = self.controls_of(solution)
            assert (controls >= self.lower).all() and (controls <= self.upper).all()
            of_states = np.ptp(self.simulate(times, controls))
            for (name, side), excess in self.excesses(times, controls, arrival).items():
                is_control = isinstance(self.limits.get(name), to.ControlLimit)
                is_control |= name.startswith("rate of ")
                size = np.max(self.upper - self.lower) if is_control else of_states
                size /= np.diff(times).min() if side == "rate" else 1
                assert excess <= 10 * slack * size, f"{side} of {name} is broken by {excess:g}"

    def _assert_too_early(self, time, solution):
        """No control arrives at `time`, which lies before the solution's lower bound.

        Clarabel's control may break a limit a little. If it arrives, then that breach must be
        worth the time that it gains.
        """
        margin, controls = self.optimum(time)
        if margin <= -1e-8:
            times, arrival = self.times(time)
            excesses = self.excesses(times, controls, arrival)
            limits = [each for each in solution.limits if not each.is_goal]
            worth = sum(each.price * max(excesses[each.name, each.side], 0) for each in limits)
            assert worth >= 0.9 * (solution.time_bounds[0] - time), "an earlier time will do"

    def controls_of(self, solution):
        """The controls of a serial solution, as one array."""
        blocks = []
        for name in self.columns:
            values = solution.controls[name]
            if values.ndim == 2:
                values = values[:, np.argsort(solution.problem.entities(name))]
            blocks.append(values)
        return np.column_stack(blocks)

    def _step(self, length, as_columns=False):
        """The parts of `now @ y_k = before @ y_(k-1) + inputs @ u_k + load`."""
        mass, operator, free = self.mass, self.operator, ~self.fixed
        now, before = np.eye(self.size), np.zeros_like(mass)
        loads = np.column_stack([self.walls, self.initial * ~self.walls.any(axis=1)])
        forcing = np.column_stack([self.inputs, self.source])[free]
        if self.options.get("scheme", "euler") == "euler":
            now[free], before[free] = (mass + length * operator)[free], mass[free]
            loads[free] = length * forcing
        else:
            # Fixed values jump at the beginning of the step, which leaves `mass @ y` as it is.
            inverse, count = np.linalg.inv(mass[np.ix_(free, free)]), free.sum()
            block = np.zeros((2 * count, 2 * count))
            block[:count] = np.hstack([-inverse @ operator[np.ix_(free, free)], np.eye(count)])
            carry, gain = np.hsplit(scipy.linalg.expm(length * block)[:count], 2)
            carry, gain = carry @ inverse, gain @ inverse
            now[free] += (carry @ mass[free] + gain @ operator[free]) * self.fixed
            before[free], loads[free] = carry @ mass[free], gain @ forcing
        return now, before, loads[:, :-1], loads[:, -1:] if as_columns else loads[:, -1]

    def _inequalities(self, k, length):
        """In step k, from 1: a key, the matrices of y_k, y_(k-1), u_k and u_(k-1), and a bound."""
        for name, limit in self.limits.items():
            rows, lower, upper = self._rows[name]
            for side, sign, bound in (("lower", -1, lower), ("upper", 1, upper)):
                if bound is not None:
                    parts = [None] * 4
                    parts[2 if isinstance(limit, to.ControlLimit) else 0] = sign * rows
                    yield (name, side), parts, sign * bound
            if getattr(limit, "spread", None):
                pairs = (rows[:, None] - rows)[~np.eye(len(rows), dtype=bool)]
                yield (name, "spread"), (pairs, None, None, None), limit.spread
            if getattr(limit, "rate", None):
                both = np.vstack([rows, -rows])
                yield (name, "rate"), (both, -both, None, None), limit.rate * length
        for name, control in self.controls.items():
            if getattr(control, "rate", None):
                signs, key = np.array([1.0, -1.0]), (f"rate of {name}", "rate")
                both = signs[:, None] * np.eye(self.lower.size)[self.columns[name]]
                if k > 1:
                    yield key, (None, None, both, -both), control.rate * length
                elif control.start is not None:
                    yield (
                        key,
                        (None, None, both, None),
                        control.rate * length + signs * control.start,
                    )

    def _band_sides(self):
        sides = zip((-self.observed, self.observed), self.band, strict=True)
        return [(rows, width) for rows, width in sides if np.isfinite(width)]

    def _read_controls(self, controls):
        self.controls = {control.name or f"u{i}": control for i, control in enumerate(controls)}
        self.columns, loads, lower, upper, walls = {}, [], [], [], {}
        for name, control in self.controls.items():
            centres = np.zeros((1, 3))
            if isinstance(control, to.Actuator):
                new = [_vector(control.form)]
            elif isinstance(control, to.DirichletControl):
                new, walls[len(loads)] = [np.zeros(self.size)], self._nodes(control.measure)
            else:
                dim, entities = self._entities(control.measure)
                new = [_vector(self.v * self._alone(dim, each)) for each in entities]
                centres = dolfinx.mesh.compute_midpoints(self.mesh, dim, entities)
            self.columns[name] = slice(len(loads), len(loads) + len(new))
            loads += new
            for bounds, bound in ((lower, control.lower), (upper, control.upper)):
                bounds.extend(bound(centres.T) if callable(bound) else [bound] * len(new))
        self.inputs, self.lower, self.upper = np.array(loads).T, np.array(lower), np.array(upper)
        self.walls = np.zeros_like(self.inputs)
        for column, nodes in walls.items():
            self.walls[nodes] = np.eye(len(loads))[column]
            self.fixed[nodes] = True

    def _read_goal(self, given, observation):
        self.radius, self.hold = given.get("radius"), given.get("hold", 0)
        self.band = np.broadcast_to(np.inf if given.get("band") is None else given["band"], 2)
        self.band_scale = self.band[np.isfinite(self.band)].max(initial=0) or 1.0
        if isinstance(observation, ufl.Form):
            matrix = _matrix(observation)
            weighed = matrix.diagonal() > 1e-20 * matrix.max()
            self.observed = np.eye(self.size)[weighed]
            self.root = np.linalg.cholesky(matrix[np.ix_(weighed, weighed)]).T @ self.observed
        else:
            self.root = self.observed = self._probes(observation)

    def rows_of(self, limit):
        """The matrix of what a limit bounds, and its lower and upper bounds."""
        if isinstance(limit, to.ControlLimit):
            rows = np.zeros((1, self.lower.size))
            for name, weight in limit.weights.items():
                rows[0, self.columns[name]] = weight
            return rows, limit.lower, limit.upper
        if isinstance(limit, to.FormLimit):
            return _vector(limit.form)[None], limit.lower, limit.upper
        rows = np.eye(self.size)
        if isinstance(limit.where, ufl.Measure):
            rows = rows[self._nodes(limit.where)]
        elif limit.where is not None:
            rows = self._probes(limit.where)
        bounds = (None if b is None else rows @ self._nodal(b) for b in (limit.lower, limit.upper))
        return rows, *bounds

    def _nodal(self, given):
        function = fem.Function(self.space)
        function.interpolate(given if callable(given) else lambda x: given + 0 * x[0])
        return function.x.array.copy()

    def _entities(self, measure):
        topology = self.mesh.topology
        dim = topology.dim - (measure.integral_type() != "cell")
        topology.create_connectivity(dim, topology.dim)
        if measure.subdomain_id() != "everywhere":
            tags = measure.subdomain_data()
            return dim, np.sort(tags.indices[np.isin(tags.values, measure.subdomain_id())])
        if dim < topology.dim:
            return dim, np.sort(dolfinx.mesh.exterior_facet_indices(topology))
        return dim, np.arange(topology.index_map(dim).size_local, dtype=np.int32)

    def _nodes(self, measure):
        return fem.locate_dofs_topological(self.space, *self._entities(measure))

    def _alone(self, dim, entity):
        tags = dolfinx.mesh.meshtags(self.mesh, dim, np.array([entity], dtype=np.int32), 1)
        kind = "dx" if dim == self.mesh.topology.dim else "ds"
        return ufl.Measure(kind, self.mesh, subdomain_data=tags)(1)

    def _probes(self, probes):
        probes = probes if isinstance(probes, list | tuple) else [probes]
        points = np.array([[*probe.point, 0, 0][:3] for probe in probes], dtype=float)
        tree = dolfinx.geometry.bb_tree(self.mesh, self.mesh.topology.dim)
        near = dolfinx.geometry.compute_collisions_points(tree, points)
        cells = dolfinx.geometry.compute_colliding_cells(self.mesh, near, points)
        cells = np.array([cells.links(i)[0] for i in range(len(points))])
        function, columns = fem.Function(self.space), []
        for unit in np.eye(self.size):
            function.x.array[:] = unit
            columns.append(function.eval(points, cells).ravel())
        return np.array(columns).T


class _Unknowns:
    """Matrices that pick each state, each control, and the widening out of all unknowns."""

    def __init__(self, steps, size, count):
        self._nodes, self._size = steps + 1, size
        eye = sparse.csr_array(sparse.identity(self._nodes * (size + count) + 1))
        starts = (size + count) * np.arange(self._nodes)
        self.states = [eye[start : start + size] for start in starts]
        self.controls = [eye[start + size : start + size + count] for start in starts]
        self.widening = eye[-1:]

    def scales(self, state, controls):
        return np.append(np.tile(np.append(np.full(self._size, state), controls), self._nodes), 1)


# Clarabel's tolerance, its regularisation, and whether it scales the matrix.
_SETTINGS = [(1e-10, 1e-8), (1e-9, 1e-10), (1e-8, 1e-7), (1e-8, 1e-12)]
_SETTINGS = [(*pair, scaled) for scaled in (True, False) for pair in _SETTINGS]


def _minimise_last(equal, below, balls, scales):
    """The x with the least last entry, or `None`. Each `(A, b)` puts `b - A x` into a cone."""
    blocks = equal + below + balls
    matrix = sparse.vstack([left for left, _ in blocks]) @ sparse.diags(scales)
    right = np.concatenate([np.broadcast_to(b, left.shape[0]) for left, b in blocks])
    counts = [sum(left.shape[0] for left, _ in group) for group in (equal, below)]
    weights = 1 / abs(matrix).max(axis=1).toarray().ravel().clip(1e-300)
    weights[sum(counts) :] = 1
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(counts[1])]
    cones += [clarabel.SecondOrderConeT(left.shape[0]) for left, _ in balls]
    quadratic, cost = sparse.csc_matrix((scales.size,) * 2), np.eye(1, scales.size, scales.size - 1)
    matrix, right = sparse.csc_matrix(sparse.diags(weights) @ matrix), weights * right
    # Clarabel stalls now and then, and seldom with all of these settings.
    for tolerance, regularisation, scaled in _SETTINGS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.static_regularization_constant = False, regularisation
        settings.equilibrate_enable = scaled
        for measure in ("gap_abs", "gap_rel", "feas"):
            setattr(settings, f"tol_{measure}", tolerance)
            setattr(settings, f"reduced_tol_{measure}", 1e-7)
        result = clarabel.DefaultSolver(quadratic, cost[0], matrix, right, cones, settings).solve()
        if "PrimalInfeasible" in str(result.status):
            return None
        if "Solved" in str(result.status):
            return scales * np.array(result.x)
    raise AssertionError(f"the oracle failed: {result.status}")


def _matrix(form):
    return fem.assemble_matrix(fem.form(form)).to_dense()


def _vector(form):
    return fem.assemble_vector(fem.form(form)).array.copy()
