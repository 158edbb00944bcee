"""The geometry of rigid bonds: the freedoms that they leave, and the distances that they fix."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..arrays import Floats

RIGID_BODY_FREEDOMS = 6
JITTER = 0.05  # angstrom, to count freedoms away from a start that happens to be flat or straight


def constraint_rows(bonds: Sequence[Iterable[int]], positions: Floats) -> Floats:
    """The derivatives of half the bonds' squared lengths, as (bonds, atoms, 3)."""
    rows = np.zeros((len(bonds), *positions.shape))
    for row, (first, second) in zip(rows, bonds, strict=True):
        row[first] = positions[first] - positions[second]
        row[second] = -row[first]
    return rows


def jittered(positions: Floats) -> Floats:
    return positions + np.random.default_rng(0).normal(0, JITTER, positions.shape)


def distances_to_mean(
    atoms: Sequence[int], weights: Sequence[float], lengths: Mapping[frozenset[int], float]
) -> Floats:
    """From each of `atoms`, which have these `lengths` between them, to their weighted mean."""
    squares = np.array([[lengths[frozenset((a, b))] ** 2 if a != b else 0.0 for b in atoms] for a in atoms])
    means = squares @ weights
    return np.sqrt(np.maximum(means - means @ weights / 2, 0))
