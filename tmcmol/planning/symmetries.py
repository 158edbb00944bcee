"""The ways in which a chain's atoms can be renumbered without changing its energy."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Ints
from ..systems.species import Species, Term

LONGEST_PERIOD = 12  # nodes
END_NODES = 3  # at each end, whose types may differ from the repeat's


def reversal(species: Species, nodes: Sequence[Sequence[int]]) -> Ints | None:
    """Each atom's counterpart from the other end, if the chain is the same from there."""
    if any(len(own) != len(other) for own, other in zip(nodes, reversed(nodes), strict=True)):
        return None
    images = {
        a: b
        for own, other in zip(nodes, reversed(nodes), strict=True)
        for a, b in zip(own, other, strict=True)
    }
    return (
        np.array([images[atom] for atom in range(species.size)]) if _keeps_energy(species, images) else None
    )


def period(species: Species, path: Sequence[int]) -> int:
    """The nodes after which the inside of a chain without side atoms repeats, or 0 if it does not."""
    inner = path[END_NODES:-END_NODES]
    for shift in range(1, min(LONGEST_PERIOD, len(inner) // 3) + 1) if len(path) == species.size else ():
        if _keeps_energy(species, dict(zip(inner, inner[shift:], strict=False))):
            return shift
    return 0


def keeps_bonds(species: Species, images: Mapping[int, int]) -> bool:
    """Whether the atoms have the same bonds, rigid lengths and exclusions among them as their images."""
    targets = set(images.values())
    for atom, image in images.items():
        for related in (species.graph.neighbours, species.excluded):
            mapped = {images[other] for other in related[atom] if other in images}
            if mapped != targets.intersection(related[image]):
                return False
        for other in images.keys() & species.graph.neighbours[atom]:
            bond, its_image = frozenset((atom, other)), frozenset((image, images[other]))
            if species.rigid.get(bond) != species.rigid.get(its_image):
                return False
    return True


def _keeps_energy(species: Species, images: Mapping[int, int]) -> bool:
    """Whether the atoms have the same traits, terms and constraints among themselves as their images."""
    targets, masses = set(images.values()), species.system.topology.masses[species.atoms]
    for atom, image in images.items():
        if (species.traits_of(atom), masses[atom]) != (species.traits_of(image), masses[image]):
            return False
    if not keeps_bonds(species, images):
        return False
    own, theirs = (
        (species.terms[n] for n in species.terms_among(each, each)) for each in (set(images), targets)
    )
    moved = (term._replace(atoms=tuple(images[atom] for atom in term.atoms)) for term in own)
    return Counter(map(either_way, moved)) == Counter(map(either_way, theirs))


def either_way(term: Term) -> Term:
    """The same for a term and for its reverse, where those have the same energy."""
    has_direction = term.kind in ("handed", "map")
    return term if has_direction else term._replace(atoms=min(term.atoms, term.atoms[::-1]))
