"""The figures that Bonifacius and Kunisch print, and ours set beside them as Markdown."""

from collections.abc import Callable, Iterable

ALPHAS = (0.001, 0.01, 0.1, 1, 10)

# (steps, cells a side): the optimal time, Newton steps, damped steps, conditional gradient steps.
PRINTED = {
    "pendulum": {
        (100, 0): (5.501553, 6, 1, 44),
        (1000, 0): (5.730029, 6, 1, 52),
        (10_000, 0): (5.756636, 6, 1, 58),
        (100_000, 0): (5.759346, 6, 1, 56),
        (1_000_000, 0): (5.759618, 6, 1, 53),
    },
    "distributed": {
        (20, 64): (1.573876, 6, 0, 206),
        (40, 64): (1.525617, 6, 0, 210),
        (80, 64): (1.501899, 6, 0, 209),
        (160, 64): (1.490127, 6, 0, 210),
        (320, 64): (1.484246, 6, 0, 196),
        (640, 8): (1.291744, 6, 0, 133),
        (640, 16): (1.423571, 6, 0, 162),
        (640, 32): (1.468758, 6, 0, 188),
        (640, 64): (1.481302, 6, 0, 190),
    },
    "neumann": {
        (20, 64): (0.88971, 4, 0, 3302),
        (40, 64): (0.86784, 4, 0, 4141),
        (80, 64): (0.85681, 4, 0, 4979),
        (160, 64): (0.85134, 4, 0, 6294),
        (320, 8): (0.69746, 3, 0, 1938),
        (320, 16): (0.81011, 4, 0, 5265),
        (320, 32): (0.84096, 4, 0, 8029),
        (320, 64): (0.84865, 4, 0, 8432),
    },
}

# The distributed example: PDE solves of the paper's method, then of the baseline for each α.
PRINTED_COSTS = {
    (20, 64): (260, 2681, 1598, 1208, 1375, 1813),
    (40, 64): (250, 2703, 1447, 1177, 1440, 1675),
    (80, 64): (250, 2687, 1424, 1130, 1434, 1685),
    (160, 64): (252, 3017, 1697, 1154, 1388, 1705),
    (320, 64): (222, 3068, 1587, 1100, 1356, 1709),
    (640, 8): (214, 1879, 1091, 924, 1074, 1215),
    (640, 16): (198, 1824, 1070, 774, 1180, 1479),
    (640, 32): (212, 2495, 1412, 1028, 1372, 1789),
    (640, 64): (246, 3597, 1647, 1050, 1364, 1781),
}

# Our figures for (example, steps, cells, solver), or None if that run has not been made.
Lookup = Callable[[str, int, int, str], dict | None]


def convergence_table(example: str, lookup: Lookup) -> str:
    """One of the paper's three tables of optimal times."""
    rows = []
    for (steps, cells), (time, newton, damped, inner) in PRINTED[example].items():
        fast, theirs = (lookup(example, steps, cells, each) for each in ("subspace", "published"))
        if fast:
            rows.append(
                [
                    *_size(steps, cells),
                    time,
                    f"{fast['time']:.7f}",
                    _show("{time:.7f}", theirs),
                    f"{_show('{newton_steps} ({damped_steps})', theirs)} [{newton} ({damped})]",
                    f"{_show('{inner_iterations}', theirs)} [{inner}]",
                    fast["inner_iterations"],
                ]
            )
    heads = ["T, printed", "T, subspace", "T, published", "Newton steps", "inner steps"]
    return _markdown(["steps", "nodes", *heads, "subspace iterations"], rows)


def cost_tables(lookup: Lookup) -> str:
    """The paper's comparison with regularisation, and the times that the baseline finds."""
    solvers = ["published", *map(str, ALPHAS)]
    sweeps, times = [], []
    for (steps, cells), printed in PRINTED_COSTS.items():
        fast, *runs = (lookup("distributed", steps, cells, each) for each in ["subspace", *solvers])
        if fast and any(runs[1:]):
            pairs = zip(runs, printed, strict=True)
            beside = [f"{_show('{sweeps}', run)} [{theirs}]" for run, theirs in pairs]
            sweeps.append([*_size(steps, cells), fast["sweeps"], *beside])
            times.append(
                [*_size(steps, cells), *(_show("{time:.6f}", run) for run in [fast, *runs])]
            )
    heads = ["steps", "nodes", "subspace", "published", *(f"α = {alpha}" for alpha in ALPHAS)]
    return f"Sweeps:\n\n{_markdown(heads, sweeps)}\nOptimal times:\n\n{_markdown(heads, times)}"


def _size(steps: int, cells: int) -> list[str]:
    return [f"{steps:,}", str((cells + 1) ** 2) if cells else "–"]


def _show(template: str, figures: dict | None) -> str:
    return template.format(**figures) if figures else "–"


def _markdown(heads: list[str], rows: Iterable[list]) -> str:
    lines = [heads, ["--:"] * len(heads), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
