"""From what a file says to a structure: elements, bonds, masses and whole molecules."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, notify
from ..systems.structure import MAX_MOLECULE_ATOMS, Structure, Topology, check_size, connected_sets
from .bonds import COINCIDENT, Contacts, Unwrapper, bonds_from_contacts, find_contacts
from .cells import real_cell
from .elements import BEAD_NAME, HYDROGEN_MASS, are_beads, element_masses, identify
from .records import Sites
from .united_atoms import STANDARD_RESIDUES, implicit_hydrogens, stated_hydrogens

_IN_MOLECULE = 1.9  # A: a nearer neighbour tells the carbon CA from a calcium ion
_LONGEST_WRAPPED_BOND = 3.0  # A


def infer_structure(
    sites: Sites, positions: Floats, cell: Floats | None, united_atom: bool | None = None
) -> Structure:
    check_size(len(positions))
    if len(sites) != len(positions):
        raise InputError(f"the topology has {len(sites)} atoms, but the coordinates are for {len(positions)}")
    if sites.masses is not None and not (np.isfinite(sites.masses).all() and sites.masses.min() >= 0):
        raise InputError("masses must be finite and not negative")
    # Structure checks positions and cell, which all that follows relies on.
    draft = Structure(_as_stated(sites), positions, real_cell(cell), sites.fixed)
    if sites.united_atom is not None and united_atom in (None, sites.united_atom):
        if not are_beads(sites):
            _distinct_contacts(draft)
        return _whole(draft, sites)
    if are_beads(sites):
        return _whole(_as_beads(draft, sites), sites)

    contacts = _distinct_contacts(draft)
    in_molecule = np.isin(np.arange(len(draft)), contacts.pairs[contacts.distances < _IN_MOLECULE])
    elements = identify(sites, in_molecule.tolist())
    stated = stated_hydrogens(sites)
    topology = _with_missing_bonds(draft.topology, sites, contacts, elements, stated)
    whole = _whole(replace(draft, topology=topology), sites)

    bonds, orders = whole.topology.bonds, whole.topology.bond_orders
    lengths = np.linalg.norm(whole.positions[bonds[:, 0]] - whole.positions[bonds[:, 1]], axis=1)
    hydrogens = implicit_hydrogens(elements, bonds, orders, lengths, stated, united_atom)
    if hydrogens is not None and (methanes := np.flatnonzero((hydrogens == 4) & (stated != 4))).size:
        notify(f"carbon {methanes[0]} is bonded to nothing and is read as methane ({len(methanes)} in all)")
    topology = replace(
        whole.topology,
        names=_names(sites, elements, hydrogens),
        elements=tuple(elements),
        masses=_masses(sites, elements, hydrogens),
        united_atom=hydrogens is not None,
    )
    return replace(whole, topology=topology)


def unwrapper(topology: Topology, sites: Sites) -> Unwrapper:
    # tmcmol writes molecules whole, and a bond between its beads may be longer than half the cell.
    longest = np.inf if sites.united_atom is None else _LONGEST_WRAPPED_BOND
    return Unwrapper(len(topology), topology.bonds, sites.fixed, longest)


def _as_stated(sites: Sites) -> Topology:
    count = len(sites)
    bonds = np.zeros((0, 2), dtype=int) if sites.bonds is None else sites.bonds
    if bonds.size and not 0 <= bonds.min() <= bonds.max() < count:
        raise InputError("a bond refers to an atom that is not there")
    for atom, _ in bonds[bonds[:, 0] == bonds[:, 1]][:1]:
        raise InputError(f"atom {atom} is bonded to itself")
    orders = np.zeros(len(bonds)) if sites.bond_orders is None else sites.bond_orders
    once = np.sort(np.unique(_keys(bonds, count), return_index=True)[1])
    return Topology(
        names=tuple(sites.names or sites.elements or ["?"] * count),
        elements=tuple(sites.elements or [""] * count),
        masses=np.ones(count) if sites.masses is None else sites.masses,
        bonds=bonds[once],
        bond_orders=orders[once],
        residue_names=tuple(sites.residue_names or ["MOL"] * count),
        residue_ids=np.ones(count, dtype=int) if sites.residue_ids is None else sites.residue_ids,
        chain_ids=tuple(sites.chain_ids or ["A"] * count),
        united_atom=bool(sites.united_atom),
    )


def _keys(bonds: Ints, count: int) -> Ints:
    return bonds.min(axis=1) * count + bonds.max(axis=1)


def _as_beads(draft: Structure, sites: Sites) -> Structure:
    if sites.bonds is None and len(draft) > 1:
        raise InputError(
            "these are beads, whose bonds cannot be told from distances: use a file that lists them"
        )
    names = tuple(name or BEAD_NAME for name in sites.names or [""] * len(draft))
    return replace(draft, topology=replace(draft.topology, names=names, elements=("C",) * len(draft)))


def _distinct_contacts(draft: Structure) -> Contacts:
    contacts = find_contacts(draft.positions, draft.cell)
    for contact in np.flatnonzero(contacts.distances < COINCIDENT)[:1]:
        atoms = draft.topology.label(*contacts.pairs[contact])
        raise InputError(f"atoms {atoms} are coincident: {contacts.distances[contact]:.3f} A apart")
    return contacts


def _with_missing_bonds(
    topology: Topology, sites: Sites, contacts: Contacts, elements: list[str], hydrogens: Ints
) -> Topology:
    if sites.bonds is not None and sites.bonds_complete:
        return topology
    count = len(topology)
    listed = np.isin(np.arange(count), topology.bonds)
    listed &= np.array([name not in STANDARD_RESIDUES for name in topology.residue_names])
    undecided = ~listed[contacts.pairs].all(axis=1)
    contacts = Contacts(contacts.pairs[undecided], contacts.distances[undecided])
    residues = np.cumsum(np.diff(topology.residue_ids, prepend=0) != 0)
    found = bonds_from_contacts(contacts, elements, hydrogens, residues)
    new = np.setdiff1d(_keys(found, count), _keys(topology.bonds, count))
    return replace(
        topology,
        bonds=np.concatenate([topology.bonds, np.column_stack(np.divmod(new, count))]),
        bond_orders=np.concatenate([topology.bond_orders, np.zeros(len(new))]),
    )


def _whole(draft: Structure, sites: Sites) -> Structure:
    """The structure with each molecule in one piece, and a residue of its own if the file has none."""
    topology, positions, cell = draft.topology, draft.positions, draft.cell
    pinned = np.isin(np.arange(len(draft)), draft.fixed)
    molecules = connected_sets(len(draft), topology.bonds)
    for atoms in molecules:
        if len(atoms) > MAX_MOLECULE_ATOMS and not pinned[atoms].all():
            raise InputError(
                f"the molecule with atom {topology.label(atoms[0])} has {len(atoms):,} atoms, "
                f"past the limit of {MAX_MOLECULE_ATOMS:,}"
            )
    if cell is not None:
        topology, positions = _unwrapped(topology, sites, positions, cell)
    if sites.residue_ids is None:
        residue_ids = np.empty(len(draft), dtype=int)
        residue_ids[np.concatenate(molecules)] = np.repeat(range(len(molecules)), list(map(len, molecules)))
        topology = replace(topology, residue_ids=residue_ids + 1)
    return replace(draft, topology=topology, positions=positions)


def _unwrapped(topology: Topology, sites: Sites, positions: Floats, cell: Floats) -> tuple[Topology, Floats]:
    unwrap = unwrapper(topology, sites)
    first, second = topology.bonds.T
    whole = unwrap(positions, cell)
    endless = unwrap.crossings(whole[first] - whole[second], cell).any(axis=1)
    if not endless.any():
        return topology, whole
    # A pinned surface may go on for ever: bonds between its atoms play no part in any move.
    cut = unwrap.crossings(positions[first] - positions[second], cell).any(axis=1)
    cut &= np.isin(topology.bonds, sites.fixed).all(axis=1)
    if not cut.any():
        raise InputError(
            f"the molecule with atom {topology.label(first[endless][0])} is bonded to its periodic image: "
            "enlarge the cell or, if it is a surface, pin it in the file (FixAtoms or move_mask)"
        )
    notify(f"{cut.sum()} bonds between pinned atoms cross the cell boundary and are left out")
    topology = replace(topology, bonds=topology.bonds[~cut], bond_orders=topology.bond_orders[~cut])
    return _unwrapped(topology, sites, positions, cell)


def _names(sites: Sites, elements: list[str], hydrogens: Ints | None) -> tuple[str, ...]:
    counts = [0] * len(elements) if hydrogens is None else hydrogens.tolist()
    given = sites.names or [""] * len(elements)
    return tuple(
        name or element + ("", "H", "H2", "H3", "H4")[count]
        for name, element, count in zip(given, elements, counts, strict=True)
    )


def _masses(sites: Sites, elements: list[str], hydrogens: Ints | None) -> Floats:
    """The file's masses, but for those that are zero or leave out a united atom's hydrogens."""
    bare = element_masses(elements)
    usual = bare if hydrogens is None else bare + HYDROGEN_MASS * hydrogens
    if sites.masses is None:
        return usual
    incomplete = (usual > bare) & (np.abs(sites.masses - bare) < 0.05)
    return np.where(incomplete | (sites.masses == 0), usual, sites.masses)
