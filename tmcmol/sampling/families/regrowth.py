"""Moves that grow atoms stage by stage, with any generator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.moves.engine import State
from ..._core.moves.regrowth import BroodRegrowth, Regrowth
from ...planning.growth import ROLES, Growth, Workshop
from ...planning.regrowths import end_growths, interior_growths, whole_growth
from ..choices import Needs
from ..generators import Generator
from ..groups import Group, GrowthGroup
from ..tuning import GeneratorSearch, set_screen
from .base import Family, Site

LONG_CHAIN = 24  # backbone atoms, past which a whole regrowth seldom passes
LONGEST_WHOLE_BRIDGE = 48  # backbone atoms between pins; a chain of beads may have any number
LONGEST_DEFAULT_BRIDGE = 12  # the same, unless whole regrowth is asked for by name
LARGEST_WHOLE = 128  # atoms; past that a whole regrowth must be asked for by name
LARGEST_BROOD = 2000  # atoms
WHOLE_EMPHASIS = (0.03, 3.0)  # it is unbeatable for a small lone molecule, and seldom pays in a liquid


def is_long(site: Site) -> bool:
    return len(site.species.backbone) > LONG_CHAIN and not site.species.is_phantom


class Growing(Family):
    regrows = True

    def choose(self, state: State, groups: Sequence[Group], generator: Generator, effort: float) -> None:
        GeneratorSearch(state, groups, generator, effort).run()

    def tune(self, state: State, group: Group, request: Any, effort: float) -> None:
        if request.generator.prior == "fitted":  # the paper's moves stay as printed
            assert isinstance(group, GrowthGroup)
            set_screen(state, group, effort)

    def _group(self, site: Site, size: int, growths: list[Growth]) -> GrowthGroup:
        stages: dict[str, list[Any]] = {}
        for growth in growths:
            for stage, role in zip(growth.stages, growth.roles, strict=True):
                stages.setdefault(role, []).append(stage)
        needs = {
            role: Needs(
                has_orbit=any(stage.has_orbit for stage in stages[role]),
                has_gradient=all(stage.has_gradient for stage in stages[role]),
                may_anneal=role in ("open", "shape") and site.assembly.is_lone,
            )
            for role in ROLES[1:]
            if role in stages
        }
        move = Regrowth(site.assembly.state, [growth.plan() for growth in growths], site.species.molecules)
        return GrowthGroup((self.name, site.number, size), move, role_order=ROLES, needs=needs)


class Whole(Growing):
    name, share = "whole", 6.0
    travels = True

    def suits(self, site: Site) -> bool:
        species = site.species
        if species.runs_between_pins:
            free_backbone = len(species.backbone) - len(species.graph.pinned)
            return species.is_beads or free_backbone <= LONGEST_DEFAULT_BRIDGE
        if species.is_phantom:
            return True
        return species.size <= LARGEST_WHOLE and (site.assembly.is_lone or not is_long(site))

    def build(self, site: Site) -> list[Group]:
        assembly, species = site.assembly, site.species
        insert = assembly.system.cell is not None and not species.graph.pinned
        longest = species.size if species.is_beads else LONGEST_WHOLE_BRIDGE
        if (growth := whole_growth(site.workshop, insert, longest)) is None:
            return []
        group = self._group(site, 1, [growth])
        group.is_complete = assembly.is_lone and not growth.carries
        group.refinable = growth.branch_keys if growth.owner else {}
        if group.is_complete and assembly.system.calculator is None:
            group.log_reference = growth.log_reference()
            group.brood = self._brood(site, growth, group)
            group.use({})
        return [group]

    def _brood(self, site: Site, growth: Growth, group: GrowthGroup) -> BroodRegrowth | None:
        species = site.species
        lists_all_terms = species.lists_pairs or (not species.has_pairs and species.size <= LARGEST_BROOD)
        if not (lists_all_terms and all(stage.can_extend for stage in growth.stages)):
            return None
        changed = species.terms_touching(growth.order)
        terms = species.store.subset(changed, range(species.size))
        others = species.store.subset(sorted(set(range(len(species.terms))) - set(changed)))
        root = -1 if species.graph.pinned else min(set(range(species.size)) - set(growth.order))
        return BroodRegrowth(site.assembly.state, group.stepwise.plans[0], terms, others, root)

    def emphasis(self, merit: float, best_partial: float) -> float:
        return float(np.clip((merit / (best_partial + 1e-300)) ** 2, *WHOLE_EMPHASIS))


class End(Growing):
    name, share = "end", 6.0
    travels = shows_size = True

    def build(self, site: Site) -> list[Group]:
        return [self._group(site, size, found) for size, found in end_growths(site.workshop).items()]


class Interior(Growing):
    name, share = "interior", 10.0
    shows_size = True

    def suits(self, site: Site) -> bool:
        species = site.species
        is_held = species.runs_between_pins or bool(species.flexible_ring_atoms)
        return is_held or (is_long(site) and not species.generic)

    def build(self, site: Site) -> list[Group]:
        return [self._group(site, size, found) for size, found in interior_growths(site.workshop).items()]


class Widom(Growing):
    name, share = "widom", 20.0
    regrows, is_global, is_probe = False, True, True

    def build(self, site: Site) -> list[Group]:
        assembly = site.assembly
        assert assembly.ghost is not None
        workshop = Workshop(assembly.ghost, assembly.state, site.workshop.library, False)
        growth = whole_growth(workshop, insert=True)
        if growth is None or growth.carries:
            return []
        return [self._group(site._replace(workshop=workshop), 1, [growth])]

    def choose(self, state: State, groups: Sequence[Group], generator: Generator, effort: float) -> None:
        """No trial is accepted, so there is nothing to choose by: each stage gets a dozen points."""
        sizes = dict.fromkeys(("insertion", "open"), 12)
        GeneratorSearch(state, groups, generator, first_sizes=sizes).apply()

    def tune(self, state: State, group: Group, request: Any, effort: float) -> None:
        pass
