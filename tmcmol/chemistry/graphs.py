"""Walks over a bond graph, and the work saved by treating identical molecules once."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Ints
from ..potential import Terms
from ..structure import Topology

Neighbours = Sequence[Sequence[int]]


def bends(neighbours: Neighbours) -> Iterator[tuple[int, int, int]]:
    for centre, around in enumerate(neighbours):
        for first, last in combinations(around, 2):
            yield first, centre, last


def dihedrals_about(neighbours: Neighbours, b: int, c: int) -> list[tuple[int, int, int, int]]:
    return [(a, b, c, d) for a in neighbours[b] if a != c for d in neighbours[c] if d not in (a, b)]


def separations(neighbours: Neighbours, depth: int) -> Iterator[tuple[int, int, int]]:
    """Each pair at most `depth` bonds apart, with the number of bonds on its shortest path."""
    for start in range(len(neighbours)):
        seen, shell = {start}, {start}
        for steps in range(1, depth + 1):
            shell = {other for atom in shell for other in neighbours[atom]} - seen
            seen |= shell
            yield from ((start, other, steps) for other in sorted(shell) if other > start)


def walk(neighbours: Neighbours, start: int, avoid: int = -1) -> Iterator[tuple[int, int]]:
    """Atoms and their parents, breadth first, never passing through `avoid`."""
    seen = {start, avoid}
    queue = [(start, avoid)]
    for atom, parent in queue:
        yield atom, parent
        for other in neighbours[atom]:
            if other not in seen:
                seen.add(other)
                queue.append((other, atom))


def longest_path(neighbours: Neighbours, member: int = 0) -> list[int]:
    """The longest path of `member`'s tree, from its lower-numbered end. Ties go to low-numbered atoms."""

    def path_from(start: int) -> list[int]:
        parents = dict(walk(neighbours, start))
        depths = {-1: 0}
        for atom, parent in parents.items():
            depths[atom] = depths[parent] + 1
        path = [max(parents, key=lambda atom: (depths[atom], -atom))]
        while path[-1] != start:
            path.append(parents[path[-1]])
        return path

    path = path_from(path_from(member)[0])
    return path if path[0] < path[-1] else path[::-1]


def ring_bonds(neighbours: Neighbours) -> set[tuple[int, int]]:
    """The bonds of one molecule that lie in a ring, each in both directions."""
    parents = dict(walk(neighbours, 0))
    rank = {atom: place for place, atom in enumerate(parents)}
    found = set()
    for a, around in enumerate(neighbours):
        for b in around:
            if a < b and parents[a] != b and parents[b] != a:
                # A bond outside the spanning tree closes a ring through its ends' common ancestor.
                found.add((a, b))
                left, right = a, b
                while left != right:
                    left, right = (left, right) if rank[left] > rank[right] else (right, left)
                    found.add((left, parents[left]))
                    left = parents[left]
    return found | {(b, a) for a, b in found}


def smallest_ring(neighbours: Neighbours, a: int, b: int) -> int:
    """The size of the smallest ring through a bond that is known to lie in one."""
    sizes = {a: 1}
    for atom, parent in walk(neighbours, b, avoid=a):
        sizes[atom] = sizes[parent] + 1
        if atom != b and a in neighbours[atom]:
            break
    return sizes[atom]


def branch(neighbours: Neighbours, root: int, start: int) -> list[int]:
    """The atoms on the `start` side of a bond that lies in no ring."""
    return [atom for atom, _ in walk(neighbours, start, avoid=root)]


def bond_order_lookup(topology: Topology) -> dict[tuple[int, int], float]:
    orders = dict(zip(map(tuple, topology.bonds.tolist()), topology.bond_orders.tolist(), strict=True))
    return orders | {(b, a): order for (a, b), order in orders.items()}


def symmetry_classes(topology: Topology) -> Ints:
    """A number for each atom, shared by atoms that colour refinement cannot tell apart.

    Bond orders are left out: the hydrogens imply them, and one Kekule form would break a ring's symmetry.
    """
    first, second = np.concatenate([topology.bonds, topology.bonds[:, ::-1]]).T
    kinds = [
        f"{element} {mass:.0f}" for element, mass in zip(topology.elements, topology.masses, strict=True)
    ]
    colours = np.unique(kinds, return_inverse=True)[1]
    # Sums of random 64-bit tokens stand for multisets of colours.
    own, other = np.random.default_rng(0).integers(0, 2**64, (2, len(topology)), dtype=np.uint64)
    while True:
        signatures = own[colours]
        np.add.at(signatures, first, other[colours[second]])
        refined = np.unique(signatures, return_inverse=True)[1]
        if refined.max() == colours.max():
            return refined
        colours = refined


class Species(NamedTuple):
    """One kind of molecule: its own topology, and a row of atom indices for each copy."""

    topology: Topology
    copies: Ints

    def spread(self, atoms: ArrayLike, width: int) -> Ints:
        """Rows of the molecule's own atom numbers, as rows of the system's, copy after copy."""
        return self.copies[:, np.array(atoms, dtype=int).reshape(-1, width)].reshape(-1, width)

    def spread_terms(self, terms: Mapping[str, Terms]) -> dict[str, Terms]:
        return {
            kind: Terms(self.spread(atoms, atoms.shape[1]), np.tile(values, (len(self.copies), 1)))
            for kind, (atoms, values) in terms.items()
        }

    def label(self, *atoms: int) -> str:
        return ", ".join(f"{self.copies[0, atom]} ({self.topology.names[atom]})" for atom in atoms)


def distinct_molecules(topology: Topology, by_name: bool = False) -> list[Species]:
    """Group molecules that have the same atoms and bonds in the same order."""
    molecules = topology.molecules
    sizes = np.array([len(atoms) for atoms in molecules])
    owner, local = np.empty((2, len(topology)), dtype=int)
    owner[np.concatenate(molecules)] = np.repeat(np.arange(len(sizes)), sizes)
    local[np.concatenate(molecules)] = np.arange(len(topology)) - np.repeat(np.cumsum(sizes) - sizes, sizes)

    bonds = np.sort(np.reshape(topology.bonds, (-1, 2)), axis=1)
    order = np.lexsort((bonds[:, 1], bonds[:, 0], owner[bonds[:, 0]]))
    bonds, orders = bonds[order], topology.bond_orders[order]
    starts = np.searchsorted(owner[bonds[:, 0]], np.arange(len(sizes) + 1)).tolist()
    bonds = local[bonds]

    labels = [topology.elements, topology.names] if by_name else [topology.elements]
    kinds = np.column_stack([topology.masses, *(np.unique(each, return_inverse=True)[1] for each in labels)])
    groups: dict[tuple[bytes, ...], list[int]] = {}
    for index, atoms in enumerate(molecules):
        rows = slice(starts[index], starts[index + 1])
        key = kinds[atoms].tobytes(), bonds[rows].tobytes(), orders[rows].tobytes()
        groups.setdefault(key, []).append(index)

    species = []
    for members in groups.values():
        atoms, rows = molecules[members[0]], slice(starts[members[0]], starts[members[0] + 1])
        own = single_molecule(
            [topology.names[atom] for atom in atoms],
            [topology.elements[atom] for atom in atoms],
            topology.masses[atoms],
            bonds[rows],
            orders[rows],
            topology.united_atom,
        )
        species.append(Species(own, np.array([molecules[index] for index in members])))
    return species


def single_molecule(
    names: Sequence[str],
    elements: Sequence[str],
    masses: ArrayLike,
    bonds: ArrayLike,
    bond_orders: ArrayLike = 1.0,
    united_atom: bool = False,
) -> Topology:
    pairs = np.array(bonds, dtype=np.int32).reshape(-1, 2)
    return Topology(
        names=tuple(names),
        elements=tuple(elements),
        masses=np.array(masses, dtype=float),
        bonds=pairs,
        bond_orders=np.full(len(pairs), bond_orders, dtype=float),
        residue_names=("MOL",) * len(names),
        residue_ids=np.ones(len(names), dtype=int),
        chain_ids=("A",) * len(names),
        united_atom=united_atom,
    )
