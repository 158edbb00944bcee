"""A table of Lennard-Jones pairs by type, as sigmas and epsilons and the exceptions to their mixing."""

import numpy as np

from ..arrays import Floats, Ints

MIXING_TOLERANCE = 1e-6  # Amber's and GROMACS's files round their tables
MOST_EXCEPTIONS_PER_ATOM = 50


def from_coefficients(repulsion: Floats, attraction: Floats) -> tuple[Floats, Floats]:
    """Sigma and epsilon of A / r^12 - C / r^6. Sigma is NaN where no pair of them gives that."""
    usual = (repulsion > 0) & (attraction > 0)
    ratio = np.where(usual, repulsion, 1.0) / np.where(usual, attraction, 1.0)
    otherwise = np.where((repulsion == 0) & (attraction == 0), 0.0, np.nan)
    return np.where(usual, ratio ** (1 / 6), otherwise), np.where(usual, attraction / (4 * ratio), 0.0)


def unmixed(types: Ints, sigma: Floats, epsilon: Floats) -> Ints | None:
    """The pairs of atoms whose entries break the Lorentz-Berthelot rules, unless they are too many."""
    sizes, depths = np.diag(sigma), np.diag(epsilon)
    breaks = ~np.isclose(epsilon, np.sqrt(np.outer(depths, depths)), MIXING_TOLERANCE, 0)
    breaks |= (epsilon > 0) & ~np.isclose(sigma, np.add.outer(sizes, sizes) / 2, MIXING_TOLERANCE, 0)
    counts = np.bincount(types, minlength=len(sizes))
    if counts @ breaks @ counts > 2 * MOST_EXCEPTIONS_PER_ATOM * len(types):
        return None
    atoms = np.flatnonzero(breaks.sum(axis=1)[types])
    pairs = [(a, b) for a in atoms.tolist() for b in atoms[breaks[types[a], types[atoms]] & (atoms > a)]]
    return np.array(pairs, dtype=int).reshape(-1, 2)
