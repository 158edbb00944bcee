"""To and from ASE and MDTraj objects."""

from dataclasses import replace
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.collections import g2
from ase.constraints import FixAtoms, FixBondLength, FixCartesian

from tmcmol.errors import InputError, Notice
from tmcmol.formats.conversion import structure_from_ase, structure_from_mdtraj, to_ase, to_mdtraj
from tmcmol.formats.reading import Frames, read_structure
from tmcmol.systems.structure import Topology


@pytest.fixture
def dodecane():
    return read_structure(Path(__file__).parents[2] / "data" / "dodecane-pinned.extxyz")


def assert_same(found, expected, atol=0):
    for field in Topology.__dataclass_fields__:
        np.testing.assert_array_equal(
            getattr(found.topology, field), getattr(expected.topology, field), field
        )
    np.testing.assert_allclose(found.positions, expected.positions, rtol=0, atol=atol)


def test_ase_round_trip(dodecane, tmp_path):
    # Stretched, so that the bonds cannot come from distances.
    structure = replace(dodecane, positions=dodecane.positions * 2, cell=np.diag([40.0, 41, 42]))
    atoms = to_ase(structure)
    assert atoms.get_chemical_formula() == "C12"
    assert atoms.get_masses()[0] == pytest.approx(15.035)
    found = structure_from_ase(atoms)
    assert_same(found, structure)
    assert found.fixed == (0, 1, 10, 11)
    np.testing.assert_array_equal(found.cell, structure.cell)
    ase.io.write(tmp_path / "c.extxyz", atoms)
    assert_same(read_structure(tmp_path / "c.extxyz"), structure, atol=1e-8)
    assert_same(structure_from_ase(ase.io.read(tmp_path / "c.extxyz")), structure, atol=1e-8)


def test_stored_bonds_are_dropped_once_atoms_are_edited(dodecane):
    atoms = to_ase(replace(dodecane, fixed=()))
    order = np.random.default_rng(0).permutation(12)
    with pytest.warns(Notice, match="reordered"):
        bonds = structure_from_ase(atoms[order]).topology.bonds
    assert sorted(map(sorted, order[bonds].tolist())) == dodecane.topology.bonds.tolist()
    with pytest.warns(Notice, match="removed"):
        assert len(structure_from_ase(atoms[:5]).topology.bonds) == 4


def test_wrapped_atoms_are_made_whole_around_a_pinned_one(dodecane):
    atoms = to_ase(replace(dodecane, positions=dodecane.positions - 4, cell=20 * np.eye(3), fixed=(11,)))
    atoms.wrap()
    found = structure_from_ase(atoms)
    np.testing.assert_array_equal(found.positions[11], atoms.positions[11])
    np.testing.assert_allclose(
        np.diff(found.positions, axis=0), np.diff(dodecane.positions, axis=0), atol=1e-12
    )


def test_bonds_of_ases_own_molecules():
    for name in g2.names:
        atoms = molecule(name)
        if {"C", "H"} <= set(atoms.symbols) and not {"Li", "Na"} & set(atoms.symbols):
            topology = structure_from_ase(atoms).topology
            assert topology.elements == tuple(atoms.symbols), name
            assert not topology.united_atom and len(topology.molecules) == 1, name
            assert all(len(topology.neighbours[atom]) == 1 for atom in atoms.symbols.search("H")), name
    assert len(structure_from_ase(molecule("cyclobutane")).topology.bonds) == 12


def test_united_atoms_that_ase_took_for_nitrogen_and_oxygen(dodecane):
    atoms = Atoms("ON10O", dodecane.positions, masses=dodecane.topology.masses)
    with pytest.warns(Notice, match="read as C"):
        assert_same(structure_from_ase(atoms), dodecane)


def test_constraints_are_never_dropped():
    atoms = molecule("trans-butane")
    atoms.set_constraint([FixAtoms([0, -1]), FixCartesian([2])])
    assert structure_from_ase(atoms).fixed == (0, 2, 13)
    for constraint in (FixBondLength(0, 1), FixCartesian([2], mask=[True, False, False])):
        atoms.set_constraint(constraint)
        with pytest.raises(InputError, match="constraint Fix"):
            structure_from_ase(atoms)


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (Atoms(), "no atoms"),
        ([Atoms("C")], "one ASE Atoms"),
        (Atoms("C", cell=[9, 0, 9], pbc=[True, True, False]), "volume"),
        (Atoms("C", cell=[9, 9, 0], pbc=True), "volume"),
        (Atoms("CH3"), "coincident"),
        (Atoms("C", [[0, np.nan, 0]]), "NaN"),
    ],
)
def test_unusable_atoms(atoms, message):
    with pytest.raises(InputError, match=message):
        structure_from_ase(atoms)


def test_mdtraj_round_trip_keeps_the_order_of_interleaved_residues(dodecane):
    topology = replace(dodecane.topology, residue_ids=np.arange(12) % 2, chain_ids=tuple("AABB" * 3))
    structure = replace(dodecane, topology=topology)
    assert_same(structure_from_mdtraj(to_mdtraj(structure)), structure, atol=1e-5)


def test_mdtraj_distances_are_right_in_a_turned_cell(dodecane):
    import mdtraj

    turn = np.linalg.qr(np.random.default_rng(2).normal(size=(3, 3)))[0]
    cell = np.array([[20, 0, 0], [4, 21, 0], [3, -5, 22]]) @ turn
    shifts = np.random.default_rng(3).integers(-1, 2, size=(12, 3)) @ cell
    trajectory = to_mdtraj(replace(dodecane, positions=dodecane.positions + shifts, cell=cell))
    np.testing.assert_allclose(
        mdtraj.compute_distances(trajectory, dodecane.topology.bonds), 0.154, atol=1e-5
    )


def test_frames(dodecane):
    positions = dodecane.positions + np.arange(3)[:, None, None]
    frames = Frames(dodecane.topology, positions, np.eye(3) * [[[30]], [[31]], [[32]]])
    assert [atoms.cell[0, 0] for atoms in to_ase(frames)] == [30, 31, 32]
    np.testing.assert_array_equal(to_ase(frames)[2].positions, positions[2])
    middle = structure_from_mdtraj(to_mdtraj(frames), frame=1)
    np.testing.assert_allclose(middle.positions, positions[1], atol=1e-5)
    np.testing.assert_allclose(middle.cell, frames.cells[1], atol=1e-5)
    with pytest.raises(InputError, match="out of range"):
        structure_from_mdtraj(to_mdtraj(frames), frame=3)
