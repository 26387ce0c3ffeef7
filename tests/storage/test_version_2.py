"""Files of format version 2. All were written on three ranks; the checkpoint after 6 programmes."""

import shutil
from pathlib import Path

import pytest
from constraints import references

import timeopt_fenicsx as to

STORED = Path(__file__).parents[1] / "stored"
OPTIONS = {"steps": 10, "hold_steps": 4}


def held_slab(*comm):
    return references.slab("hold", *comm).changed(limits=[to.StateLimit(spread=150)]).problem()


def test_a_solution_with_limits_and_its_checkpoint(tmp_path):
    problem = held_slab()
    cold = to.solve(problem, **OPTIONS)
    loaded = to.load_solution(STORED / "solution-v2.npz", problem)
    assert loaded.time == pytest.approx(cold.time, rel=1e-6)
    assert loaded.times == pytest.approx(cold.times, rel=1e-6)
    assert loaded.limits[-1].price == pytest.approx(cold.limits[-1].price, rel=1e-3)
    assert problem.distance(loaded.final_state) == pytest.approx(loaded.distance, rel=1e-9)

    checkpoint = shutil.copy(STORED / "checkpoint-v2.npz", tmp_path)
    resumed = to.solve(problem, checkpoint=checkpoint, **OPTIONS)
    assert resumed.time == pytest.approx(cold.time, rel=1e-6)
    assert resumed.stats.inner_iterations < cold.stats.inner_iterations


def test_a_closest_approach():
    problem = held_slab()
    loaded = to.load_solution(STORED / "closest-approach-v2.npz", problem)
    assert loaded.delta == pytest.approx(
        to.minimal_distance(problem, 4e3, **OPTIONS).delta, rel=1e-5
    )
    assert max(abs(state.x.array - 1000).max() for _, state in list(loaded.states())[10:]) == (
        pytest.approx(loaded.distance)
    )


def test_a_simulation():
    problem = held_slab()
    loaded = to.load_solution(STORED / "simulation-v2.npz", problem)
    assert (loaded.times.tolist(), loaded.controls["furnace"].tolist()) == (
        [0, 10, 300],
        [900, 500],
    )
    assert problem.distance(loaded.final_state) == pytest.approx(loaded.distance, rel=1e-12)
