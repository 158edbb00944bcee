"""Chemistry that a file does not state, read from the bond graph and the geometry."""

from dataclasses import replace

import numpy as np
from ase.data import atomic_masses, atomic_numbers, covalent_radii

from ..arrays import Floats, Ints
from ..systems import geometry
from ..systems.molecules import Copies, distinct_molecules
from ..systems.potential import Potential
from ..systems.structure import MAX_MOLECULE_ATOMS, Structure, Topology

VALENCES = {"C": 4, "N": 3, "O": 2, "S": 2}


def mean_lengths(species: Copies, positions: Floats) -> Floats:
    lengths = geometry.lengths(positions, species.spread(species.topology.bonds, 2))
    return lengths.reshape(len(species.copies), -1).mean(axis=0)


def single_bond_lengths(species: Copies) -> Floats:
    radii = covalent_radii[[atomic_numbers.get(element, 0) for element in species.topology.elements]]
    return radii[species.topology.bonds].sum(axis=1)


def multiple_bonds(species: Copies, positions: Floats) -> set[tuple[int, int]]:
    """Double and triple bonds, in both directions: as stated, or else short ones of unsaturated atoms."""
    topology = species.topology
    bonds = [(a, b) for a, b in topology.bonds.tolist()]
    found = {bond for bond, order in zip(bonds, topology.bond_orders, strict=True) if order >= 2}
    spare = {
        atom
        for atom, around in enumerate(topology.neighbours)
        if len(around) < VALENCES.get(topology.elements[atom], 0)
    }.difference(*found)
    ratios = mean_lengths(species, positions) / single_bond_lengths(species)
    # Without hydrogens any carbon could be unsaturated, so the length alone has to tell.
    short = (topology.bond_orders == 0) & (ratios < (0.93 if topology.united_atom else 0.97))
    open_bonds = [bonds[row] for row in np.argsort(ratios) if short[row]]
    while open_bonds := [bond for bond in open_bonds if spare.issuperset(bond)]:
        # An atom with one possible partner leaves no choice. Failing that, the shortest bond wins.
        choices = np.bincount(np.ravel(open_bonds))[np.array(open_bonds)].min(axis=1)
        chosen = open_bonds[0 if topology.united_atom else np.argmax(choices == 1)]
        found.add(chosen)
        spare -= set(chosen)
    return found | {(b, a) for a, b in found}


def with_double_bonds(topology: Topology, positions: Floats) -> Topology:
    """Orders that a file does not state, between close united carbons that are both short of hydrogens."""
    if not topology.united_atom or topology.bond_orders.all():
        return topology
    doubled, inside = set(), np.zeros(len(topology), dtype=bool)
    for species in distinct_molecules(topology):
        own = species.topology
        hydrogens = np.rint(own.masses - atomic_masses[6])
        spare = (np.array(own.elements) == "C") & (hydrogens + [len(each) for each in own.neighbours] < 4)
        if spare.any() and (found := [b for b in multiple_bonds(species, positions) if spare[list(b)].all()]):
            doubled |= set(map(tuple, species.spread(found, 2).tolist()))
            inside[species.copies] = True
    guessed = [2.0 if (a, b) in doubled else float(inside[a]) for a, b in topology.bonds.tolist()]
    return replace(topology, bond_orders=np.where(topology.bond_orders > 0, topology.bond_orders, guessed))


def framework_atoms(structure: Structure) -> np.ndarray:
    """A mask of the pinned molecules that can have no bonded terms: too large, or bonded to their images."""
    topology, pinned = structure.topology, structure.pinned_molecules
    cell = structure.cell
    if cell is None and structure.open_cell is not None:
        cell = structure.open_cell * np.array(structure.open_pbc)[:, None]
    found = np.zeros(len(structure), dtype=bool)
    if pinned.any():
        if cell is not None:
            ends = structure.positions[topology.bonds.T]
            found[topology.bonds[np.rint((ends[0] - ends[1]) @ np.linalg.pinv(cell)).any(axis=1)]] = True
        for atoms in topology.molecules:
            found[atoms] = len(atoms) > MAX_MOLECULE_ATOMS or found[atoms].any()
    return found & pinned


def tetrahedral_atoms(potential: Potential) -> np.ndarray:
    """A mask of the atoms whose bend terms ask for angles well under the 120 degrees of a flat centre."""
    atoms, values = potential.terms["bend"]
    held = values[:, 0] > 0
    excess = values[held, 1] - np.radians(116.5)
    return np.bincount(atoms[held, 1], excess, minlength=len(potential.sigma)) < 0


def torsions_by_bond(potential: Potential, atoms: Ints) -> dict[tuple[int, int], list[int]]:
    """The rows of the torsion terms about each bond among `atoms`, under both of its directions."""
    middles = potential.terms["torsion"].atoms[:, 1:3]
    rows: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero(np.isin(middles[:, 0], atoms)).tolist():
        b, c = middles[row].tolist()
        rows[c, b] = rows.setdefault((b, c), [])
        rows[b, c].append(row)
    return rows
