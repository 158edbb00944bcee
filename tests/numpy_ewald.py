"""An Ewald sum written out afresh, with its own parameters and every image of a pair."""

import itertools

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import erfc

from tmcmol.units import COULOMB


def periodic_potential(gaps, cell, sharpness=4.2):
    """Of a unit charge in its neutralising background, less 1 / r for the nearest image. Also that 1 / r."""
    inverse, volume = np.linalg.inv(cell), abs(np.linalg.det(cell))
    alpha = sharpness * np.linalg.norm(inverse, axis=0).max() / 1.4
    gaps = gaps - np.rint(gaps @ inverse) @ cell
    r = np.linalg.norm(gaps, axis=-1) + 1e-9
    total = (erfc(alpha * r) - 1) / r - np.pi / (volume * alpha**2)
    for shift in itertools.product((-1, 0, 1), repeat=3):
        if any(shift):
            far = np.linalg.norm(gaps + shift @ cell, axis=-1)
            total += erfc(alpha * far) / far
    most = (2 * alpha * sharpness * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int)
    waves = np.array(list(itertools.product(*(range(-n, n + 1) for n in most)))) @ (2 * np.pi * inverse.T)
    squares = (waves**2).sum(axis=1)
    kept = (np.arange(len(waves)) > len(waves) // 2) & (squares < (2 * alpha * sharpness) ** 2)
    weights = 8 * np.pi / volume * np.exp(-squares[kept] / (2 * alpha) ** 2) / squares[kept]
    return total + np.cos(gaps @ waves[kept].T) @ weights, 1 / r


def coulomb_energy(system):
    charges, positions = system.potential.charges, system.positions
    gaps = positions[:, None] - positions
    smooth, nearest = periodic_potential(gaps, system.cell)
    np.fill_diagonal(nearest, 0)
    first, second = system.potential.exclusions.T
    excluded = charges[first] * charges[second] / np.linalg.norm(gaps[first, second], axis=1)
    atoms, values = system.potential.terms["pair"]
    listed = values[:, 2] / np.linalg.norm(gaps[tuple(atoms.T)], axis=1)
    return COULOMB * (charges @ (smooth + nearest) @ charges / 2 - excluded.sum() + listed.sum())


class Charges:
    """The same for many configurations in one cell, from a table of the smooth part."""

    def __init__(self, cell, nodes=25):
        self.cell, axis = cell, np.linspace(-0.5 + 1e-9, 0.5 - 1e-9, nodes)
        grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
        table = periodic_potential(grid @ cell, cell, 3.5)[0]
        self.table = RegularGridInterpolator([axis] * 3, table, "cubic", bounds_error=False, fill_value=None)

    def between(self, first, x, second, y, with_nearest=True):
        """Of the charges `first` at x, (configurations, sites, 3), with the charges `second` at y."""
        shares = (x[:, :, None] - y[:, None]) @ np.linalg.inv(self.cell)
        shares -= shares.round()
        potential = self.table(shares)
        if with_nearest:
            potential += 1 / np.linalg.norm(shares @ self.cell, axis=-1)
        return COULOMB * np.einsum("i,nij,j->n", first, potential, second)

    def with_own_images(self, charges, x):
        return self.between(charges, x, charges, x, with_nearest=False) / 2
