"""A few charged molecules in a small cube, and their energy in NumPy."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from checks import KT, Mean
from numpy_ewald import Charges
from scipy.spatial.transform import Rotation
from small_hosts import CUTOFF, SKEWED, Pairs, sites_of

import tmcmol
from tmcmol.builders.boxes.joining import repeated

EDGE = 12.4
CUBE = EDGE * np.eye(3)


@cache
def table(name):
    return Charges({"cube": CUBE, "skewed": SKEWED, "small cube": CUBE / 2}[name])


def scaled(molecule, charge=1.0, depth=1.0):
    """Weaker forces, so that direct sampling meets every configuration that matters."""
    potential = molecule.potential
    return replace(
        molecule,
        potential=replace(potential, charges=charge * potential.charges, epsilon=depth * potential.epsilon),
    )


def scattered(molecule, cell, count, rng):
    turns = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
    return (molecule.positions - molecule.positions.mean(axis=0)) @ turns + rng.random((count, 1, 3)) @ cell


def box_energy(placed, edges):
    """Of (molecule, positions) in cubes: all of it, and that of the charges."""
    scale, charges = (EDGE / edges)[:, None, None], np.zeros(len(edges))
    for molecule, x in placed:
        charges += table("cube").with_own_images(molecule.potential.charges, scale * x)
    for (first, x), (second, y) in itertools.combinations(placed, 2):
        charges += table("cube").between(
            first.potential.charges, scale * x, second.potential.charges, scale * y
        )
    charges *= EDGE / edges
    return charges + Pairs().between([(sites_of(molecule), x) for molecule, x in placed], edges), charges


def boltzmann(energies):
    """A molecule that is drawn twice gives NaN, and a bare charge on another a hole that the core closes."""
    return np.exp(-np.where(energies > -100 * KT, energies, np.inf) / KT)


def two_ions():
    ions = repeated(tmcmol.molecule("methane", cutoff=CUTOFF), 2)
    potential = replace(ions.potential, charges=np.array([0.2, -0.2]), tail_correction=False)
    return replace(ions, positions=np.eye(3)[:2] * 4, cell=CUBE, potential=potential)


def mean_coulomb(ions):
    charge, other = ions.potential.charges
    gaps = ((np.indices((40,) * 3).reshape(3, -1).T + 0.5) / 40 - 0.5) * EDGE
    coulomb = table("cube").between([charge], gaps[:, None], [other], np.zeros((1, 1, 3)))
    coulomb += 2 * table("cube").with_own_images([charge], np.zeros((1, 1, 3)))
    weights = boltzmann(coulomb + Pairs().energy(*sites_of(ions), (gaps**2).sum(axis=1)))
    return Mean(weights @ coulomb / weights.sum(), 5e-4 * charge**2)
