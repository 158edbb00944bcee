"""Give a topology the parameters of a force field, typing each distinct molecule once."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError, notify
from ..systems import graph
from ..systems.mixing import SiteType, mixed
from ..systems.molecules import Copies, bond_order_lookup, distinct_molecules
from ..systems.potential import Potential, Terms
from ..systems.structure import Structure, Topology
from .forcefield_file import WILDCARD, ForceField, Rule, Site
from .forms import Rows, join_terms
from .perception import framework_atoms


class MoleculeModel(NamedTuple):
    """The parameters of one molecule, in its own atom numbers. `sites` has sigma, epsilon and charge."""

    terms: dict[str, Terms]
    sites: Floats
    exclusions: list[tuple[int, int]]
    labels: Sequence[str] = ()  # of the sites' types


class _MissingTerm(InputError):
    pass


def assign(forcefield: ForceField, topology: Topology, structure: Structure | None = None) -> Potential:
    """Given the `structure`, a molecule that is pinned whole needs no bonded terms: it is then a host."""
    by_name = any("name" in site.conditions for site in forcefield.sites)
    nothing = np.zeros(len(topology), dtype=bool)
    pinned = nothing if structure is None else structure.pinned_molecules
    framework = nothing if structure is None else framework_atoms(structure)

    def model_of(species: Copies) -> MoleculeModel:
        try:
            if not framework[species.copies].all():
                return _model(forcefield, species)
        except _MissingTerm as error:
            if not pinned[species.copies].all():
                raise InputError(str(error)) from None
        notify("pinned molecules without bonded terms form a rigid host, whose own energy is left out")
        sites = _sites(forcefield, species)
        return MoleculeModel({}, _values(sites), [], [site.type for site in sites])

    return assemble(
        distinct_molecules(topology, by_name),
        model_of,
        cutoff=forcefield.cutoff,
        shifted=forcefield.shifted,
        tail_correction=forcefield.tail_correction,
        bond_tables=forcefield.bond_tables,
        mixing=forcefield.mixing,
        cross_pairs=forcefield.cross_pairs,
    )


def assemble(
    all_species: list[Copies], model_of: Callable[[Copies], MoleculeModel], **settings: Any
) -> Potential:
    """Repeat each molecule's model over its copies."""
    sites = np.empty((sum(species.copies.size for species in all_species), 3))
    parts, exclusions, labels = [], [], np.empty(len(sites), dtype=object)
    for species in all_species:
        model = model_of(species)
        sites[species.copies], labels[species.copies] = model.sites, model.labels or ""
        exclusions.append(species.spread(model.exclusions, 2))
        parts.append(species.spread_terms(model.terms))
    sigma, epsilon, charges = sites.T.copy()
    settings["site_labels"] = tuple(labels) if settings.get("cross_pairs") else ()
    return Potential(join_terms(parts), sigma, epsilon, charges, np.concatenate(exclusions), **settings)


def _model(forcefield: ForceField, species: Copies) -> MoleculeModel:
    neighbours = species.topology.neighbours
    sites = _sites(forcefield, species)
    rows = Rows()

    @cache
    def find(section: str, types: tuple[str, ...]) -> Rule | None:
        fitting = (r for r in forcefield.rules[section] if _fits(r, types) or _fits(r, types[::-1]))
        return next(fitting, None)

    def add(term: str, atoms: Sequence[int]) -> None:
        types = tuple(sites[atom].type for atom in atoms)
        rule = find(f"{term}s", types)
        if rule is None:
            short = "-".join(sorted(types[1:3], reverse=True) if term == "torsion" else types)
            raise _MissingTerm(
                f"{forcefield.name} has no {short} {term}, which atoms {species.label(*atoms)} need"
                f" (types {'-'.join(types)}): add it to a copy of the force-field file, or pin a host whole"
            )
        if rule.kind:
            rows.add(rule.kind, atoms, rule.parameters)

    bonds = species.topology.bonds.tolist()
    for bond in bonds:
        add("bond", bond)
    for bend in graph.bends(neighbours):
        add("bend", bend)
    for b, c in bonds:
        for dihedral in graph.dihedrals_about(neighbours, b, c):
            add("torsion", dihedral)
    if forcefield.rules["impropers"]:
        _add_impropers(forcefield, neighbours, sites, rows)

    exclusions = []
    for a, b, steps in graph.separations(neighbours, forcefield.exclusion_depth):
        exclusions.append((a, b))
        if steps == 3 and forcefield.scale_14:
            lj, coulomb = forcefield.scale_14
            one, two = sites[a], sites[b]
            first, second = ([SiteType(site.type, site.sigma, site.epsilon)] for site in (one, two))
            sigma, epsilon = mixed(first, second, forcefield.mixing, forcefield.cross_pairs).ravel()
            rows.add("pair", (a, b), (sigma, lj * epsilon, coulomb * one.charge * two.charge))
    return MoleculeModel(rows.terms(), _values(sites), exclusions, [site.type for site in sites])


def _values(sites: list[Site]) -> Floats:
    return np.array([(site.sigma, site.epsilon, site.charge) for site in sites])


def _fits(rule: Rule, types: Sequence[str]) -> bool:
    return all(wanted in (WILDCARD, found) for wanted, found in zip(rule.types, types, strict=True))


def _add_impropers(
    forcefield: ForceField, neighbours: graph.Neighbours, sites: list[Site], rows: Rows
) -> None:
    """At most one improper for each centre and three of its neighbours; the centre comes first."""
    for centre, around in enumerate(neighbours):
        for three in combinations(around, 3):
            matches = (
                (rule, (centre, *order))
                for rule in forcefield.rules["impropers"]
                for order in permutations(three)
                if _fits(rule, [sites[atom].type for atom in (centre, *order)])
            )
            if (match := next(matches, None)) and match[0].kind:
                rows.add(match[0].kind, match[1], match[0].parameters)


def _sites(forcefield: ForceField, species: Copies) -> list[Site]:
    topology = species.topology
    orders = bond_order_lookup(topology)
    sites = []
    for atom, around in enumerate(topology.neighbours):
        facts = {
            "element": topology.elements[atom],
            "name": topology.names[atom],
            "neighbours": len(around),
            "bonded_to": [topology.elements[other] for other in around],
            "bond_orders": [orders[atom, other] for other in around],
        }
        fitting = (s for s in forcefield.sites if all(_holds(v, facts[k]) for k, v in s.conditions.items()))
        site = next(fitting, None)
        if site is None:
            partners = [f"{topology.elements[o]} (order {orders[atom, o]:g})" for o in around]
            raise InputError(
                f"{forcefield.name} has no site type for atom {species.label(atom)}: {facts['element']}"
                f" bonded to {', '.join(partners).replace(' (order 0)', '') or 'nothing'}"
            )
        sites.append(site)
    return sites


def _holds(wanted: Any, found: Any) -> bool:
    """Lists match in any order. A wildcard element, or an unknown bond order, matches anything."""
    if not isinstance(wanted, list):
        return wanted == found
    unmatched = (Counter(found) - Counter(wanted)).total()
    return len(wanted) == len(found) and unmatched <= wanted.count(WILDCARD) + found.count(0)
