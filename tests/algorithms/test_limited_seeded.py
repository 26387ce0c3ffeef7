"""Seeded problems with limits against a conic programme in all states and controls.

`python tests/algorithms/test_limited_seeded.py 0 200` runs any range of seeds.
"""

import sys

from mpi4py import MPI  # noqa: F401  (before DOLFINx, for a run as a script)

import numpy as np
import pytest
from constraints.oracle import Oracle
from constraints.seeded import MAX_TIME, seeded

import timeopt_fenicsx as to

SCAN = np.linspace(0, 1, 9)[1:] ** 2


def is_missed(oracle, time):
    try:
        return oracle.margin(time) > 0
    except AssertionError:  # Clarabel stalls where the limits only just admit a control
        return oracle.margin(0.9 * time) > 0


def compare(seed):
    """Whether the goal is reached. It raises if the oracle disagrees."""
    example = seeded(seed)
    oracle = Oracle(example)
    try:
        solution = to.solve(example.problem(), **example.options)
    except to.UnreachableError as error:
        assert error.horizon == MAX_TIME
        assert all(is_missed(oracle, time) for time in MAX_TIME * SCAN)
        assert example.traits & {"out of reach", "on its limit"}
        assert error.limits
        return False
    lower, upper = solution.time_bounds
    assert upper - lower <= 1e-6 * upper
    oracle.assert_confirms(solution)
    assert all(is_missed(oracle, time) for time in lower * SCAN[:-1] if time)
    return True


@pytest.mark.parametrize(
    "seed", [*range(24), *(pytest.param(each, marks=pytest.mark.slow) for each in range(24, 200))]
)
def test_the_oracle_confirms_the_bounds(seed):
    compare(seed)


if __name__ == "__main__":
    tally = {True: 0, False: 0, None: 0}
    for each in range(*map(int, sys.argv[1:])):
        try:
            tally[compare(each)] += 1
        except (AssertionError, to.TimeOptError) as failure:
            tally[None] += 1
            print(f"seed {each}: {failure!r:.200}", flush=True)
    print(f"{tally[True]} reached, {tally[False]} out of reach, {tally[None]} failed")
