"""A species' bends and torsions, and how far its rigid bonds and pins let each of them change."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..systems.geometry import angles, dihedrals
from ..systems.graph import Neighbours, bends, walk
from ..systems.species import Species
from .clusters import constraint_rows, jittered

SYMMETRY_DEPTH = 6  # bonds: branches that are alike this far out share their wells
NEARBY_ATOMS = 16  # around each of an angle's atoms, whose rigid bonds may lock it
NUDGE = 1e-6  # angstrom, for a derivative


class Angle(NamedTuple):
    """A bend of three atoms or a torsion of four. A turn by 1 / `symmetry` only swaps like atoms."""

    atoms: tuple[int, ...]
    symmetry: int = 1

    @property
    def is_torsion(self) -> bool:
        return len(self.atoms) == 4


def soft_angles(species: Species) -> list[Angle]:
    """Every bend, and then one torsion about each bond, but for those among pins. Beads have no torsions."""
    graph = species.graph
    # A torsion with a free atom has the others within three bonds of it.
    near = set(graph.active)
    for _ in range(2):
        near = near.union(*(graph.neighbours[atom] for atom in near))
    bonded = [
        [other for other in around if frozenset((atom, other)) in species.bond_orders] if atom in near else []
        for atom, around in enumerate(graph.neighbours)
    ]
    found = [Angle(atoms) for atoms in bends(bonded)]
    if not species.is_beads:
        found += _torsions(species, bonded)
    return [angle for angle in found if not graph.pinned.issuperset(angle.atoms)]


def _torsions(species: Species, bonded: Neighbours) -> list[Angle]:
    graph, colours = species.graph, _colours(species, bonded)

    def arms(atom: int, along: int) -> list[int]:
        """The ring's own atoms first, and leaves last."""
        others = (other for other in bonded[atom] if other != along)
        return sorted(others, key=lambda other: (graph.is_bridge(atom, other), len(bonded[other]) == 1))

    found = []
    for b, c in ((b, c) for b, around in enumerate(bonded) for c in around if b < c):
        before, after = arms(b, c), arms(c, b)
        if before and after and before[0] != after[0]:
            orders = [
                len(ends) if len({colours[end] for end in ends}) == 1 else 1 for ends in (before, after)
            ]
            found.append(
                Angle((before[0], b, c, after[0]), math.lcm(*orders) if graph.is_bridge(b, c) else 1)
            )
    return found


def _colours(species: Species, bonded: Neighbours) -> list[int]:
    """Morgan's algorithm: atoms with like surroundings get one number. No two pins are alike."""
    elements, sizes = species.system.topology.elements, species.system.potential.sigma
    free, colours = species.graph.free, [~atom for atom in range(species.size)]
    keys: Sequence[object] = [(elements[index], sizes[index]) for index in species.atoms[free].tolist()]
    for _ in range(SYMMETRY_DEPTH):
        numbers: dict[object, int] = {}
        for atom, key in zip(free, keys, strict=True):
            colours[atom] = numbers.setdefault(key, len(numbers))
        keys = [(colours[atom], *sorted(colours[other] for other in bonded[atom])) for atom in free]
    return colours


def freedom_of(species: Species, angle: Angle) -> float:
    """The part of the angle's gradient that the rigid bonds and pins allow, from 0 to 1."""
    graph = species.graph
    near = {other for atom in angle.atoms for other, _ in islice(walk(graph.neighbours, atom), NEARBY_ATOMS)}
    atoms = [*angle.atoms, *sorted(near.difference(angle.atoms))]
    positions, count = jittered(species.positions[atoms]), len(angle.atoms)

    nudges = NUDGE * np.eye(3 * count + 1, 3 * count).reshape(-1, count, 3)  # the last is none
    measure = dihedrals if angle.is_torsion else angles
    values = measure(
        (positions[:count] + nudges).reshape(-1, 3), np.arange(nudges.size // 3).reshape(-1, count)
    )
    gradient = np.zeros_like(positions)
    gradient[:count] = np.sin(values[:-1] - values[-1]).reshape(count, 3)

    bonds = [
        (place, atoms.index(other))
        for place, atom in enumerate(atoms)
        for other in graph.neighbours[atom]
        if atom < other and other in near and species.is_rigid(atom, other)
    ]
    free = np.array([atom not in graph.pinned for atom in atoms])
    normals = constraint_rows(bonds, positions)[:, free].reshape(len(bonds), 3 * free.sum()).T
    allowed = gradient[free].ravel()
    allowed = allowed - normals @ np.linalg.lstsq(normals, allowed)[0]
    return float(np.linalg.norm(allowed) / np.linalg.norm(gradient))
