"""Measures the package against its goals and its peers. Run it on an idle machine.

Every figure is a ratio within one run, or a count. The peers need
`pip install --no-deps -r benchmarks/requirements.txt`.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.util import find_spec

from . import ROOT

Rows = Iterator[tuple[str, str, str]]  # the case, the figure, the goal
PAPER = {"method": "accelerated-conditional-gradient", "sweeps": "stepping"}


def python(ranks: int, *arguments: str) -> str:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *arguments]
    return subprocess.run(
        command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE, timeout=4 * 3600
    ).stdout


def job(
    problem: str,
    size: int,
    steps: int,
    *,
    solver: str = "ours",
    ranks: int = 1,
    bare: bool = False,
    log: bool = False,
    from_papers_start: bool = False,
    **options: object,
) -> dict:
    """The figures of one solve."""
    order = {"problem": problem, "size": size, "solver": solver, "bare": bare, "log": log}
    order["from_papers_start"] = from_papers_start
    order["options"] = options | {"steps": steps}
    return json.loads(python(ranks, "-m", "benchmarks.job", json.dumps(order)).splitlines()[-1])


def spread(ratios: Iterable[float]) -> str:
    """The median and the range of a ratio that lies too near its goal for one round to tell."""
    ordered = sorted(ratios)
    return f"{statistics.median(ordered):.2f} x ({ordered[0]:.2f} to {ordered[-1]:.2f})"


def optimiser_solves(figures: dict) -> int:
    return figures["linear_solves"] - figures["check_solves"]


def paper(_: float) -> Rows:
    """The paper's largest rows, on one core."""
    for name, steps, goal in (("neumann", 320, 110_000), ("distributed", 640, 30_000)):
        run = job(name, 64, steps, bare=True)
        yield (
            f"{name}, 4225 x {steps}",
            f"{run['bare_steps']:,.0f} bare steps of {1e6 * run['bare_step']:.0f} µs "
            f"({run['seconds']:.1f} s), {run['linear_solves']:,} linear solves, "
            f"{run['covering_solves']} of them to exclude earlier times",
            f"{goal:,} bare steps",
        )
    run = job("pendulum", 0, 1_000_000, tol=1e-7)
    yield (
        "pendulum, 1,000,000 steps",
        f"{run['seconds']:.0f} s, {run['gigabytes']:.2f} GB",
        "60 s, 2 GB",
    )


def ranks(_: float) -> Rows:
    """The whole Neumann demo, from launch to picture."""

    def seconds(count: int, *options: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            python(count, "demos/heat_neumann.py", "--out", folder, *options)
            return time.perf_counter() - started

    seconds(1, "--cells", "4")  # compiles the forms
    rounds = [{count: seconds(count) for count in (2, 1, 8)} for _ in range(3)]
    serial = statistics.median(each[1] for each in rounds)
    for count, goal in ((2, 1), (8, 3)):
        figure = f"{spread(each[count] / each[1] for each in rounds)} the serial {serial:.0f} s"
        yield f"Neumann demo, {count} ranks", figure, f"{goal} x"


def actuators(_: float) -> Rows:
    """Linear solves for a few actuators, without the last check."""
    for count in (1, 4, 16):
        solves = optimiser_solves(job("plate", count, 100))
        yield f"{count} actuators", f"{solves} linear solves", f"{100 * (count + 2)}"


def growth(_: float) -> Rows:
    """Ten times the steps, and ten times the unknowns."""
    for name, steps in (("neumann", 320), ("distributed", 640)):
        few, many = job(name, 64, steps), job(name, 64, 10 * steps)
        yield (
            f"{name}, {steps} to {10 * steps} steps",
            f"{optimiser_solves(many) / optimiser_solves(few):.2f} x the solves, "
            f"{many['seconds'] / few['seconds']:.1f} x the time, "
            f"{many['gigabytes'] / few['gigabytes']:.1f} x the memory",
            "2 x, 10 x, 10 x",
        )
        coarse, fine = (job(name, cells, steps, tol=1e-4) for cells in (64, 204))
        counts = coarse["inner_iterations"], fine["inner_iterations"]
        yield (
            f"{name}, {coarse['unknowns']} to {fine['unknowns']} unknowns",
            f"{counts[1] / counts[0]:.2f} x the iterations ({counts[0]} to {counts[1]})",
            "2 x",
        )


def solid(_: float) -> Rows:
    """A quarter of a million unknowns in 3D, with four actuators."""
    rounds = [[job("block", 62, 100, ranks=count, log=True) for count in (1, 2)] for _ in range(3)]
    one, two = sorted(rounds, key=lambda pair: pair[0]["seconds"])[1]
    gain = spread(serial["seconds"] / parallel["seconds"] for serial, parallel in rounds)
    case, solves = f"3D, {one['unknowns']} unknowns", two["linear_solves"]
    yield case, f"{one['seconds']:.0f} s, {one['gigabytes']:.1f} GB, {solves} linear solves", "8 GB"
    yield (
        f"{case}, 2 ranks",
        f"{gain} as fast, {two['gigabytes']:.1f} GB",
        "1.6 x",
    )
    yield (
        f"{case}, 2 ranks, PETSc's log for one solve",
        f"{two['flops'] / solves / two['unknowns']:.0f} flops an unknown, "
        f"{two['flops'] / two['ksp_seconds'] / 2e9:.2f} Gflop/s a rank, "
        f"{two['numMessages'] / solves / 2:.0f} messages a rank of "
        f"{two['messageLength'] / two['numMessages'] / 1e3:.1f} kB, "
        f"{two['reductions'] / solves:.0f} reductions",
        "",
    )


def surface(_: float) -> Rows:
    """A control on every boundary facet of a cube."""
    run = job("cube", 32, 100, tol=1e-4)
    yield (
        f"3D, {run['unknowns']} unknowns, every facet",
        f"{run['gigabytes']:.1f} GB, {run['inner_iterations']} iterations, {run['seconds']:.0f} s",
        "8 GB",
    )


def peers(cap: float) -> Rows:
    """Other methods on the same discrete problem, from the paper's starting time."""
    contests = [
        ("the paper's algorithm", "distributed", 64, 640, PAPER),
        ("the paper's algorithm", "neumann", 8, 320, PAPER),
        (
            "regularised, α = 0.001",
            "distributed",
            64,
            640,
            {"solver": "regularised", "alpha": 1e-3},
        ),
        ("CasADi and IPOPT", "distributed", 8, 320, {"solver": "transcription"}),
        ("CasADi and IPOPT", "neumann", 8, 320, {"solver": "transcription"}),
        ("dolfinx-adjoint", "distributed", 8, 10, {"solver": "adjoint"}),
    ]
    for label, name, cells, steps, options in contests:
        case = f"{label}: {name}, {(cells + 1) ** 2} x {steps}"
        module = {"transcription": "casadi", "adjoint": "dolfinx_adjoint"}.get(
            options.get("solver")
        )
        if module and not find_spec(module):
            yield case, f"{module} is not installed", ""
            continue
        solve = partial(job, name, cells, steps, from_papers_start=True)
        # The machine's speed drifts, so ours is the median of runs on both sides of the peer's.
        before, peer = [solve() for _ in range(3)], solve(max_seconds=cap, **options)
        ours = sorted([*before, solve(), solve()], key=lambda run: run["seconds"])[2]
        figure = f"{peer['seconds'] / ours['seconds']:.0f} x our {ours['seconds']:.2f} s"
        if peer["converged"]:
            figure += f", T differs by {abs(peer['time'] / ours['time'] - 1):.0e}"
        else:
            figure = f"capped at {figure}"
        yield case, figure, "100 x" if module == "casadi" else ""


def main() -> None:
    groups = {
        each.__name__: each for each in (paper, ranks, actuators, growth, peers, solid, surface)
    }
    listing = "\n".join(f"  {name:10} {group.__doc__}" for name, group in groups.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=f"{__doc__}\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help="the default is all of them")
    parser.add_argument("--cap", type=float, default=400, help="seconds that a peer may take")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"there is no group {', '.join(sorted(unknown))}")
    print("| case | measured | goal |\n|---|---|---|")
    for name in arguments.groups or groups:
        for row in groups[name](arguments.cap):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
