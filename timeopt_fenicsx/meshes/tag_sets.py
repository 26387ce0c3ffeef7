"""Several sets of tags on one mesh, each of which numbers its groups in its own way."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .raw_mesh import Block, RawMesh


@dataclass(frozen=True)
class TagSet:
    """Blocks that each have one number or none, and the words that the set might be called by."""

    labels: tuple[str, ...]
    blocks: list[Block]


def combine(points: NDArray[np.float64], sets: list[TagSet]) -> RawMesh:
    """One mesh, in which sets that use one number for different elements keep separate groups.

    Each such group is named `label:number`, with the first label that tells the sets apart.
    """
    blocks = [block for each in sets for block in each.blocks if not block.groups]
    users: dict[tuple[int, int], list[tuple[TagSet, Block]]] = defaultdict(list)
    for each in sets:
        for block in (block for block in each.blocks if block.groups):
            earlier = users[block.dim, block.groups[0]]
            if not any(_same_elements(block, other) for _, other in earlier):
                earlier.append((each, block))

    taken = {number for _, number in users}
    spare = (number for number in itertools.count(1) if number not in taken)
    names, numbers = {}, {}
    for (dim, number), rivals in users.items():
        if len(rivals) == 1:
            blocks.append(rivals[0][1])
            continue
        choices = zip(*(each.labels for each, _ in rivals), strict=True)
        by_order = tuple(f"set{index + 1}" for index in range(len(rivals)))
        labels = next((c for c in choices if all(c) and len(set(c)) == len(c)), by_order)
        for label, (_, block) in zip(labels, rivals, strict=True):
            own = next(spare)
            blocks.append(replace(block, groups=(own,)))
            names[dim, own], numbers[dim, own] = f"{label}:{number}", number
    return RawMesh(points, blocks, names, numbers)


def _same_elements(first: Block, second: Block) -> bool:
    ours, theirs = (np.unique(np.sort(block.vertices, axis=1), axis=0) for block in (first, second))
    return np.array_equal(ours, theirs)
