import math
from pathlib import Path

import models
import numpy as np
import pytest

import timeopt_fenicsx as to
from timeopt_fenicsx.discrete.system import noise
from timeopt_fenicsx.problems import discretisation_of
from timeopt_fenicsx.storage import archive
from timeopt_fenicsx.storage.fingerprint import fingerprint, probe, require_same

PLAIN, CAPPED = (0.1, None), (0.1, {"cap": [3, 3]})
NO_CAP = (0.1, {"cap": [math.inf, math.inf]})


@pytest.fixture(scope="module")
def system():
    problem = models.window()
    yield discretisation_of(problem).system


@pytest.mark.parametrize(
    ("stored", "current", "words"),
    [
        (CAPPED, PLAIN, "Only the file's problem has: cap.$"),
        (PLAIN, CAPPED, "Only this problem has: cap.$"),
        (CAPPED, (0.1, {"cap": [3.0001, 3]}), "These differ: cap.$"),
        (CAPPED, NO_CAP, "These differ: cap.$"),
        (NO_CAP, CAPPED, "These differ: cap.$"),
        (PLAIN, (None, {"band": [1, 1]}), "problem has: radius. Only this problem has: band.$"),
    ],
)
def test_each_difference_is_named(system, stored, current, words):
    require_same(fingerprint(system, *stored), fingerprint(system, *stored), Path("a.npz"))
    with pytest.raises(to.InputError, match=words):
        require_same(fingerprint(system, *stored), fingerprint(system, *current), Path("a.npz"))


@pytest.mark.parametrize(("parts", "version"), [(PLAIN, 1), (CAPPED, 2), ((None, None), 2)])
def test_a_file_has_the_oldest_version_that_can_hold_it(system, tmp_path, parts, version):
    comm, path, written = system.team.comm, tmp_path / "a.npz", fingerprint(system, *parts)
    archive.write(comm, path, "solution", {"problem": written}, {})
    header = archive.Reader(comm, path, "solution").header
    assert (header["version"], header["problem"]) == (version, written)


def test_a_probe_tells_infinite_entries_apart(system):
    weights = noise(np.arange(3, dtype=np.uint64), 1)
    vectors = [[1, 2, 0], [1, 2, np.inf], [1, 2, -np.inf], [1, np.inf, 2], [np.inf] * 3, [0] * 3]
    values = [probe(system.team, np.array(each, dtype=float), weights)[0] for each in vectors]
    assert np.isfinite(values).all()
    assert len(set(values)) == len(vectors)
