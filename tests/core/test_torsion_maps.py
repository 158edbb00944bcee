"""CMAP terms, against OpenMM's Reference platform."""

from dataclasses import replace

import numpy as np
import pytest
from checks import KT, Mean, assert_agrees, independent_mean
from exact_samples import dihedrals

import tmcmol
from tmcmol import InputError, Simulation
from tmcmol._core.runtime import Runtime
from tmcmol.planning.assembly import Assembly
from tmcmol.units import KJ_PER_MOL

openmm = pytest.importorskip("openmm")
app = pytest.importorskip("openmm.app")
peptides = pytest.importorskip("peptides")


def chain(energies, torsions=((0, 1, 2, 3, 1, 2, 3, 4),), count=5):
    """Carbons with stiff bonds and bends, and no other energy but the map, in kJ/mol."""
    source, topology = openmm.System(), app.Topology()
    residue = topology.addResidue("MOL", topology.addChain())
    atoms = [topology.addAtom("C", app.element.carbon, residue) for _ in range(count)]
    bends, maps = openmm.HarmonicAngleForce(), openmm.CMAPTorsionForce()
    for index in range(count):
        source.addParticle(12.0)
        if index:
            topology.addBond(atoms[index - 1], atoms[index])
            source.addConstraint(index - 1, index, 0.15)
        if index > 1:
            bends.addAngle(index - 2, index - 1, index, np.radians(110), 500.0)
    maps.addMap(2, [0.0] * 4)  # which no torsion uses
    maps.addMap(len(energies), energies.T.ravel())
    for row in torsions:
        maps.addTorsion(1, *row)
    source.addForce(bends)
    source.addForce(maps)
    return source, topology, shaped(*[170.0] * (count - 3)) / 10


def shaped(*torsions):
    points = [np.array([0.0, 0, 0]), np.array([1.5, 0, 0])]
    points.append(points[1] + 1.5 * np.array([np.cos(np.radians(70)), np.sin(np.radians(70)), 0]))
    for torsion in torsions:
        points.append(peptides.place(*points[:-4:-1], 1.5, 110, torsion))
    return np.array(points)


def theirs(source, shapes):
    context = peptides.reference_context(source, shapes[0] / 10)
    found = []
    for shape in shapes:
        context.setPositions(shape / 10)
        found.append(context.getState(getEnergy=True).getPotentialEnergy()._value)
    return KJ_PER_MOL * np.array(found)


@pytest.mark.parametrize("size", [5, 24])
def test_both_kernels_match_openmm(instructions, size):
    rng = np.random.default_rng(size)
    source, *rest = chain(
        rng.normal(0, 5, (size, size)), [(0, 1, 2, 3, 1, 2, 3, 4), (1, 2, 3, 4, 0, 1, 2, 3)]
    )
    system = tmcmol.from_openmm(source, *rest)
    angles = [(180, 0), (-180, 1e-5), (179.99999, 90), (-45, 135), *rng.uniform(-180, 180, (30, 2))]
    shapes = np.array([shaped(*pair) for pair in angles])
    expected = theirs(source, shapes)
    (species,) = Assembly(system, 300, runtime := Runtime(0)).species
    trials = species.store.subset(range(len(species.terms)), [4, 0, 2])
    for shape, energy in zip(shapes, expected, strict=True):
        assert tmcmol.energy(replace(system, positions=shape))["torsion"] == pytest.approx(energy, abs=1e-12)
        assert trials.energies(runtime, shape, shape[None, [4, 0, 2]]) == pytest.approx(energy, abs=1e-12)
    every_site = species.store.subset(range(len(species.terms)), range(5))
    assert every_site.energies(runtime, shapes[0], shapes) == pytest.approx(expected, abs=1e-12)


def test_joined_systems_keep_their_own_maps():
    first, second = (tmcmol.from_openmm(*chain(np.full((n, n), float(n)))) for n in (4, 6))
    both = tmcmol.combine(first, replace(second, positions=second.positions + 10))
    assert tmcmol.energy(both)["torsion"] == pytest.approx(10 * KJ_PER_MOL)


def test_torsions_that_are_not_in_a_row_are_unsupported():
    with pytest.raises(InputError, match=r"CMAPTorsionForce \(on torsions that are not five atoms in a row"):
        tmcmol.from_openmm(*chain(np.eye(4), [(0, 1, 2, 3, 2, 3, 4, 5)], count=6))


@pytest.mark.parametrize("moves", [None, [tmcmol.LocalMoves()]], ids=["regrowth", "local"])
def test_sampling_follows_the_map(moves):
    grid = np.arange(24) * np.pi / 12
    source, *rest = chain(3 * np.sin(grid[:, None] - 2 * grid) + 2 * np.sin(grid[:, None]))
    simulation = Simulation(tmcmol.from_openmm(source, *rest), 300, moves=moves, seed=1)
    phi, psi = dihedrals(simulation.sample(3000, 100), np.array([[0, 1, 2, 3], [1, 2, 3, 4]])).T
    first, second = (each.ravel() for each in np.meshgrid(grid, grid))
    shapes = np.array([shaped(*pair) for pair in np.degrees([first, second]).T])
    weights = np.exp(-theirs(source, shapes) / KT)
    for function in (lambda a, b: np.sin(a - 2 * b), lambda a, b: np.sin(a), lambda a, b: np.sin(b)):
        expected = np.average(function(first, second), weights=weights)
        assert_agrees(independent_mean(function(phi, psi)), Mean(expected, 0), "an average over the map")
