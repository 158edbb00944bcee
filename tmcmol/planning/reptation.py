"""Reptation: which atom takes whose place when a chain slides by one repeat, and what is grown anew."""

from collections import Counter
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from .._core.moves.regrowth import Plan
from .._core.state.molecules import Region
from ..systems.species import Species
from .backbones import Node, find_backbones
from .growth import Growth, PlanCache, Unit
from .symmetries import END_NODES, LONGEST_PERIOD, either_way, keeps_bonds

MOST_IN_ENDS = 40  # atoms that must be grown again at the two ends, besides one repeat
LEAST_REPEATS = 3  # with fewer, an end regrowth does as much
WALLS = ("handed", "cis_trans")


class Direction(NamedTuple):
    """One direction. Each atom in `sources` takes the place of its source, and `growth` places the rest.

    The plan's region holds all that changes the energy: the grown atoms, those whose source is of another
    type, and the terms that have no equal among their sources.
    """

    sources: dict[int, int]
    growth: Growth
    plan: Plan


def find_directions(cache: PlanCache) -> list[Direction]:
    """Both directions, or nothing if the species is no free chain of repeating units."""
    species = cache.species
    backbones = [] if species.graph.pinned or species.generic else find_backbones(species)
    if not backbones or backbones[0].is_ring:
        return []
    nodes = backbones[0].nodes
    for period in range(1, min(LONGEST_PERIOD, len(nodes) // LEAST_REPEATS) + 1):
        if sources := _sources(species, nodes, period):
            maps = sources, {source: atom for atom, source in sources.items()}
            if all(_keeps_constraints(cache, each) for each in maps):
                swaps = _shape_swaps(species, *(_growth(cache, each, {}).carried for each in maps))
                return [_direction(cache, *each) for each in zip(maps, swaps, strict=False)]
    return []


def _atoms(species: Species, node: Node) -> list[int]:
    """A node's atoms, in an order that is the same for all nodes of its kind."""
    graph, elements = species.graph, species.system.topology.elements
    own = {
        *species.units.get(node.path[0], node.path),
        *chain(*(graph.side(*bond).tolist() for bond in node.aside)),
    }
    found = list(node.path)
    for atom in found:
        fresh = [other for other in graph.neighbours[atom] if other in own and other not in found]
        found += sorted(
            fresh, key=lambda other: (elements[species.atoms[other]], len(graph.neighbours[other]))
        )
    return found


def _sources(species: Species, nodes: list[Node], period: int) -> dict[int, int]:
    """Empty unless all but the end nodes repeat with this period."""
    atoms = [_atoms(species, node) for node in nodes]
    elements = species.system.topology.elements
    shapes = [[elements[species.atoms[atom]] for atom in own] for own in atoms]
    types = [[species.traits_of(atom) for atom in own] for own in atoms]
    fits = [shapes[index] == shapes[index + period] for index in range(len(nodes) - period)]
    first = last = len(fits) // 2
    while first > 0 and fits[first - 1]:
        first -= 1
    while last + 1 < len(fits) and fits[last + 1]:
        last += 1
    inner = range(first + END_NODES, last + 1 - END_NODES)
    if not fits[first] or last - first < max(2, period) or any(types[i] != types[i + period] for i in inner):
        return {}
    # An outermost node's side groups are grown with the next node, so that their torsion is drawn afresh.
    sources = {
        atom: source
        for index in range(first, last + 1)
        for atom, source in zip(atoms[index], atoms[index + period], strict=True)
        if first < index < last or atom in species.units.get(nodes[index].path[0], nodes[index].path)
    }
    repeat = sum(map(len, atoms[first : first + period]))
    return sources if species.size - len(sources) <= repeat + MOST_IN_ENDS else {}


def _keeps_constraints(cache: PlanCache, sources: dict[int, int]) -> bool:
    """Whether bonds, rigid lengths, exclusions and the forms of stereocentres all carry over."""
    species = cache.species
    if not keeps_bonds(species, sources):
        return False
    walls = [n for n in species.terms_among(sources, sources) if species.terms[n].kind in WALLS]
    slid = species.positions[[sources.get(atom, atom) for atom in range(species.size)]]
    return bool(
        np.isfinite(species.store.subset(walls).energies(cache.state.runtime, slid, slid[None, :1])).all()
    )


def _shape_swaps(species: Species, ahead: list[Unit], behind: list[Unit]) -> list[dict[Unit, Unit]]:
    """A ring is not drawn afresh, so each that appears takes the shape of one that vanishes.

    Gives each direction's sources of shapes, or nothing if the rings do not pair off.
    """
    forward: dict[Unit, Unit] = {}
    backward: dict[Unit, Unit] = {}
    for unit, other in product(ahead, behind):
        is_open = unit not in forward and other not in backward and len(other) == len(unit)
        if is_open and (image := _matched(species, unit, other, {unit[0]: other[0]})):
            back = {target: atom for atom, target in image.items()}
            forward[unit] = tuple(image[atom] for atom in unit)
            backward[other] = tuple(back[atom] for atom in other)
    return [forward, backward] if len(forward) == len(ahead) == len(behind) else []


def _matched(species: Species, unit: Unit, other: Unit, image: dict[int, int]) -> dict[int, int] | None:
    """Extend `image` to a map from one unit onto the other that keeps bonds and rigid lengths."""
    neighbours = species.graph.neighbours

    def ties(atom: int, to: int) -> tuple[bool, float | None]:
        return to in neighbours[atom], species.rigid.get(frozenset((atom, to)))

    atom = next((a for a in unit if a not in image and not image.keys().isdisjoint(neighbours[a])), None)
    if atom is None:
        return image if len(image) == len(unit) else None
    for target in other:
        fits = target not in image.values() and all(
            ties(atom, a) == ties(target, b) for a, b in image.items()
        )
        if fits and (found := _matched(species, unit, other, image | {atom: target})):
            return found
    return None


def _growth(cache: PlanCache, sources: dict[int, int], swaps: dict[Unit, Unit]) -> Growth:
    growth = Growth(cache, set(range(cache.species.size)) - sources.keys())
    growth.shape_sources = swaps
    growth.outward(*sources)
    return growth


def _direction(cache: PlanCache, sources: dict[int, int], swaps: dict[Unit, Unit]) -> Direction:
    species, growth = cache.species, _growth(cache, sources, swaps)
    retyped = [
        atom for atom, source in sources.items() if species.traits_of(atom) != species.traits_of(source)
    ]
    unmatched, changed = Counter(map(either_way, species.terms)), []
    for number, term in enumerate(species.terms):
        source = either_way(term._replace(atoms=tuple(sources.get(atom, -1) for atom in term.atoms)))
        if unmatched[source] > 0:
            unmatched[source] -= 1
        else:
            changed.append(number)
    region = Region(np.array(retyped + growth.order), species.store.subset(changed), False)
    return Direction(sources, growth, growth.plan(region))
