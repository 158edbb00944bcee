"""Which of a force field's sites each atom of a molecule is."""

from collections import Counter
from typing import Any

from ..errors import InputError
from ..systems import graph
from ..systems.molecules import Copies, bond_order_lookup
from .forcefield_file import WILDCARD, ForceField, Site


def site_types(forcefield: ForceField, species: Copies) -> list[Site]:
    """Sites with a `next_to` are tried in a second pass, when the neighbours have their types."""
    topology, neighbours = species.topology, species.topology.neighbours
    orders = bond_order_lookup(topology)
    rings = _ring_sizes(
        neighbours, max((site.conditions.get("ring", 0) for site in forcefield.sites), default=0)
    )
    facts: list[dict[str, Any]] = [
        {
            "element": topology.elements[atom],
            "name": topology.names[atom],
            "neighbours": len(around),
            "bonded_to": [topology.elements[other] for other in around],
            "bond_orders": [orders[atom, other] for other in around],
            "ring": rings.get(atom, 0),
            "next_to": frozenset(),
        }
        for atom, around in enumerate(neighbours)
    ]
    found: dict[str, Site | None] = {}

    def first_fitting(own: dict[str, Any]) -> Site | None:
        if (key := repr(own)) not in found:
            fitting = (s for s in forcefield.sites if all(_holds(v, own[k]) for k, v in s.conditions.items()))
            found[key] = next(fitting, None)
        return found[key]

    first = [site.type if (site := first_fitting(own)) else "" for own in facts]
    sites = []
    for atom, (own, around) in enumerate(zip(facts, neighbours, strict=True)):
        site = first_fitting(own | {"next_to": frozenset(first[other] for other in around)})
        if site is None:
            partners = [f"{topology.elements[o]} (order {orders[atom, o]:g})" for o in around]
            raise InputError(
                f"{forcefield.name} has no site type for atom {species.label(atom)}: {own['element']}"
                f" bonded to {', '.join(partners).replace(' (order 0)', '') or 'nothing'}"
                + ", in a ring"
                * bool(own["ring"])
            )
        sites.append(site)
    return sites


def _ring_sizes(neighbours: graph.Neighbours, largest: int) -> dict[int, int]:
    """Of the smallest ring through each atom that is in one, or -1 if that is past the `largest`."""
    whole = graph.Graph([list(around) for around in neighbours])
    sizes = dict.fromkeys(whole.ring_system, -1)
    for size in range(min(largest, len(sizes)), 2, -1):
        sizes |= {atom: size for bond in whole.bonds_in_rings_up_to(size) for atom in bond}
    return sizes


def _holds(wanted: Any, found: Any) -> bool:
    """Lists match in any order. A wildcard element, or an unknown bond order, matches anything."""
    if isinstance(found, frozenset):
        return wanted in found
    if not isinstance(wanted, list):
        return wanted == found
    unmatched = (Counter(found) - Counter(wanted)).total()
    return len(wanted) == len(found) and unmatched <= wanted.count(WILDCARD) + found.count(0)
