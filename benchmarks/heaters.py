"""Parts with a few heaters and no limits."""

import statistics

from .runner import Rows, job, optimiser_solves, spread


def actuators(_: float) -> Rows:
    """Linear solves for a few actuators, without the last check."""
    for count in (1, 4, 16):
        solves = optimiser_solves(job("plate", count, 100))
        yield f"{count} actuators", f"{solves} linear solves", f"{25 * (count + 1)}"
    run = job("duct", 0, 200)
    yield "the duct", f"{optimiser_solves(run)} linear solves, T = {run['time']:.6f}", "250"


def against_a_plain_simulation(problem: str, goal: str) -> Rows:
    """The cost of a solid of 125,000 unknowns, over three rounds."""
    runs = [job(problem, 49, 100, plain=True) for _ in range(3)]
    plain = statistics.median(run["plain_seconds"] for run in runs)
    yield (
        f"{problem}, {runs[0]['unknowns']:,} unknowns",
        f"{spread(run['seconds'] / run['plain_seconds'] for run in runs)} a plain simulation of "
        f"{plain:.1f} s, {runs[0]['linear_solves']} linear solves, {runs[0]['gigabytes']:.1f} GB",
        goal,
    )


def solid(_: float) -> Rows:
    """A solid of two materials with four heaters, against a plain simulation."""
    return against_a_plain_simulation("solid", "1.5 x")


def million(_: float) -> Rows:
    """The same with a million unknowns, on one rank and on two."""
    one, two = (job("solid", 99, 100, ranks=count, log=True) for count in (1, 2))
    case, solves = f"solid, {one['unknowns']:,} unknowns", two["linear_solves"]
    yield case, f"{one['seconds']:.0f} s, {one['gigabytes']:.1f} GB, {solves} linear solves", "8 GB"
    gain = one["seconds"] / two["seconds"]
    yield f"{case}, 2 ranks", f"{gain:.2f} x as fast, {two['gigabytes']:.1f} GB", "1.6 x"
    yield (
        f"{case}, 2 ranks, PETSc's log for one solve",
        f"{two['flops'] / solves / two['unknowns']:.0f} flops an unknown, "
        f"{two['flops'] / two['ksp_seconds'] / 2e9:.2f} Gflop/s a rank, "
        f"{two['numMessages'] / solves / 2:.0f} messages a rank of "
        f"{two['messageLength'] / two['numMessages'] / 1e3:.1f} kB, "
        f"{two['reductions'] / solves:.0f} reductions",
        "",
    )
