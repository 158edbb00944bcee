"""Warm-up: relax the start, fit the priors, choose and tune the moves. Production then changes none of it.

A start is always relaxed with fitted priors and local moves, so that a weak generator, too, begins
in equilibrium. Calculators are left out until the very end.
"""

from collections.abc import Sequence

from ..errors import InputError
from ..moves.catalogue import Catalogue, MolecularCatalogue
from ..moves.families import FAMILIES, Component, movers, planned_regrowths, relaxing_families
from ..moves.families.hybrid import HybridGroup
from ..moves.families.regrowth import LONG_CHAIN, is_left_to_surrogate, is_long, needs_inner_moves
from ..moves.families.segments import CoupledRegrowth
from ..moves.generators import TMC, Generator
from ..moves.groups import Group, GrowthGroup, StepGroup, advance, make_engine
from ..moves.moves import Move, Regrow, Widom
from ..moves.tuning import GLANCE, Budget, GeneratorSearch, measure, tune_step
from .audit import audit, keeps_lengths
from .equilibration import is_melt
from .exploring import explore
from .fitting import learn_tethers, refine
from .inheritance import inherit_tuning
from .pieces import learn_coupled_prior
from .pilot_runs import compare_mixes
from .shares import lead_by_rule, limit_volume_changes, share_work

ENOUGH_ACCEPTANCE = 0.3  # for whole regrowth to be the only move
ACCEPTANCE_BUDGET = Budget(10_000, 2e7)
FIRST_SUCCESS_BUDGET = Budget(1, 1e8)  # a move that has not passed by then is taken never to pass

RELAXING_SWEEPS = 30  # steps for each atom, and for each of up to RELAXING_GROUPS groups
RELAXING_GROUPS = 4
RELAXING_WORK = 3e9  # nanoseconds, at most, for a round of relaxation
BRIEF_RELAXING_WORK_IN_A_MELT = 1.5e8  # its production must relax the chains in any case
RELAXING_WORK_BY_DYNAMICS = 1.5e8  # each of its trials moves every atom

# The lengths of the trials that tune a move, relative to those in tuning.py.
ROUGH_EFFORT = 0.3  # for steps that only relax a start
BRIEF_EFFORT = 0.25  # for a short run, and for a small molecule, whose every run may take seconds
METROPOLIS_EFFORT = 4.0  # where nothing is regrown, all depends on the steps


def warm_up(
    catalogue: Catalogue,
    moves: Sequence[Move],
    per_call: bool,
    like: Sequence[Group] = (),
    is_brief: bool = False,
) -> list[Group]:
    """The groups to use in production, tuned and weighted: `like` those of a nearby temperature, if given."""
    priors = {move.generator.prior for move in moves if isinstance(move, Regrow | Widom)}
    if len(priors) > 1:
        raise InputError("all regrowth moves of a simulation must use the same prior")
    effort = BRIEF_EFFORT if is_brief else 1.0
    if isinstance(catalogue, MolecularCatalogue):
        chosen = _MolecularWarmUp(catalogue, moves, effort).run()
        if priors == {"paper"}:
            catalogue.library.use_paper_priors()
    else:
        chosen = [[group for name in move._families() for group in catalogue.groups(name)] for move in moves]
    groups = [group for found in chosen for group in found]
    if not movers(groups):
        named = [FAMILIES[kind] for move in moves for kind in getattr(move, "kinds", None) or ()]
        raise InputError(
            "nothing is left to move: the pins, the rigid bonds and the chosen moves allow no change"
            + "".join(f"; {family.name} needs {family.needs}" for family in named if family.needs)
        )
    if len(set(groups)) < len(groups):
        raise InputError("the same kind of move is listed twice")

    if inherit_tuning(catalogue.state, moves, chosen, like):
        return groups
    catalogue.activity = "tuning the moves"
    step_effort = effort * METROPOLIS_EFFORT
    if _is_small_molecule(catalogue, groups):
        effort = BRIEF_EFFORT
    for move, found in zip(moves, chosen, strict=True):
        # The planner offers a whole regrowth in the hope that it passes.
        hopes = [g for g in found if g.family == "whole" and len(groups) > 1 and _is_left_to_planner(move)]
        if isinstance(move, Regrow | Widom):
            hopeless = [group for group in hopes if is_brief and not _passes(catalogue, group, effort)]
            for alike in _by_family([group for group in found if group not in hopeless]):
                FAMILIES[alike[0].family].choose(catalogue.state, alike, move.generator, effort)
        for group in found:
            FAMILIES[group.family].tune(catalogue.state, group, move, effort if priors else step_effort)
        for group in hopes:
            if _is_dispensable(catalogue, group, groups) and not _passes(catalogue, group, effort):
                found.remove(group)
                groups.remove(group)
    if len(groups) > 1:
        _share(catalogue, groups, per_call, effort, is_brief)
    if any(move.weight is not None for move in moves):
        for move, found in zip(moves, chosen, strict=True):
            total = sum(group.weight for group in found)
            for group in found:
                group.weight *= (move.weight or 1) / total
    return groups


def _share(catalogue: Catalogue, groups: list[Group], per_call: bool, effort: float, is_brief: bool) -> None:
    costs = share_work(catalogue.state, groups, per_call, effort)
    if per_call or not isinstance(catalogue, MolecularCatalogue):
        return
    if not catalogue.assembly.is_lone:
        lead_by_rule(catalogue.components, groups, costs)
        limit_volume_changes(groups, costs)
    elif _needs_pilot_runs(catalogue.components[0], groups):
        if is_brief:
            lead_by_rule(catalogue.components, groups, costs)
        else:
            catalogue.activity = "comparing mixes of moves"
            compare_mixes(catalogue, groups, costs)


def _passes(catalogue: Catalogue, group: Group, effort: float) -> bool:
    budget = FIRST_SUCCESS_BUDGET._replace(work=FIRST_SUCCESS_BUDGET.work * effort)
    return measure(catalogue.state, [group], budget).accepted > 0


def _is_dispensable(catalogue: Catalogue, whole: Group, groups: Sequence[Group]) -> bool:
    """Whether molecules can get about without their whole regrowth. A lone one needs it for a free energy."""
    families = {other.family for other in groups if other.species == whole.species}
    has_company = isinstance(catalogue, MolecularCatalogue) and not catalogue.assembly.is_lone
    return has_company and all(
        name in families or not catalogue.groups(name, whole.species) for name in ("translation", "rotation")
    )


def _needs_pilot_runs(component: Component, groups: Sequence[Group]) -> bool:
    """All-atom loops and polymers with a coupled prior are too slow for them, and have rules instead."""
    is_coupled = any(isinstance(FAMILIES[group.family], CoupledRegrowth) for group in groups)
    return needs_inner_moves(component) and not (is_coupled or is_left_to_surrogate(component))


def _is_small_molecule(catalogue: Catalogue, groups: Sequence[Group]) -> bool:
    families = {group.family for group in groups}
    return catalogue.size <= LONG_CHAIN and "end" in families and "interior" not in families


def _by_family(groups: Sequence[Group]) -> list[list[GrowthGroup]]:
    """The regrowths among `groups`, by family and species."""
    families: dict[tuple[str, int], list[GrowthGroup]] = {}
    for group in groups:
        if isinstance(group, GrowthGroup):
            families.setdefault((group.family, group.species), []).append(group)
    return list(families.values())


def _is_left_to_planner(move: Move) -> bool:
    return isinstance(move, Regrow) and move.kinds is None


class _MolecularWarmUp:
    """The part of warm-up that plans the moves of molecules and fits their priors."""

    def __init__(self, catalogue: MolecularCatalogue, moves: Sequence[Move], effort: float) -> None:
        self.catalogue, self.moves, self.effort = catalogue, moves, effort
        self.assembly, self.state = catalogue.assembly, catalogue.assembly.state
        self.relaxing = [
            group
            for name in FAMILIES
            for component in catalogue.components
            if name in relaxing_families(component)
            for group in catalogue.groups(name, component.number)
        ]

    def run(self) -> list[list[Group]]:
        """Each move's groups."""
        self._relax(self.relaxing)
        self.catalogue.activity = "fitting priors and guides"
        chosen = [self._groups_of(move) for move in self.moves]
        groups = [group for found in chosen for group in found]
        planned = [found for move, found in zip(self.moves, chosen, strict=True) if _is_left_to_planner(move)]
        if planned and not (len(groups) == 1 and self._can_stand_alone(groups[0])):
            added = [
                group for group in self.relaxing if FAMILIES[group.family].is_local and group not in groups
            ]
            planned[0] += added
            groups += added
        if len(groups) > 1:
            self._fit_and_relax(movers(groups))
        for component in self.catalogue.components:
            if any(
                isinstance(g, GrowthGroup) and g.has_surrogate and g.species == component.number
                for g in groups
            ):
                self.catalogue.activity = "exploring"
                explore(self.catalogue, component, list(dict.fromkeys([*self.relaxing, *movers(groups)])))
        audit(self.catalogue, self.moves, groups)
        return chosen

    def _can_stand_alone(self, group: Group) -> bool:
        """Under a calculator, a move so bold would seldom pass."""
        if not (isinstance(group, GrowthGroup) and group.is_complete) or self.assembly.has_calculator:
            return False
        return not keeps_lengths(self.assembly.species[0], self.moves)

    def _groups_of(self, move: Move) -> list[Group]:
        if isinstance(move, Regrow) and move.kinds is None:
            return [
                group
                for component in self.catalogue.components
                for group in self._planned(component, move.generator)
            ]
        groups = [group for family in move._families() for group in self.catalogue.groups(family)]
        if isinstance(move, Widom) and not groups:
            raise InputError("this molecule cannot be grown as a test particle: an atom has too many bonds")
        if isinstance(move, Regrow):
            self._fit_and_relax(groups)
        return groups

    def _planned(self, component: Component, generator: Generator) -> list[Group]:
        kinds = planned_regrowths(component, generator)
        whole = self.catalogue.groups("whole", component.number) if "whole" in kinds else []
        if whole and self.assembly.is_lone:
            self._fit_and_relax(whole)
            if self._whole_is_enough(component, whole[0]):
                return whole
        return [group for kind in kinds for group in self.catalogue.groups(kind, component.number)]

    def _whole_is_enough(self, component: Component, whole: Group) -> bool:
        species = component.species
        may_stall = not species.is_beads if species.runs_between_pins else is_long(component)
        if may_stall or not self._can_stand_alone(whole):
            return False
        is_ideal = species.is_phantom and all(term.kind == "spring" for term in species.terms)
        return is_ideal or measure(self.state, [whole], ACCEPTANCE_BUDGET).acceptance > ENOUGH_ACCEPTANCE

    def _relax(self, groups: list[Group]) -> None:
        if not groups:
            return
        for group in groups:
            if isinstance(group, StepGroup):
                tune_step(self.state, group, ROUGH_EFFORT)
            elif isinstance(group, HybridGroup):
                FAMILIES[group.family].tune(self.state, group, None, ROUGH_EFFORT)
        wanted = RELAXING_SWEEPS * self.catalogue.size * min(len(groups), RELAXING_GROUPS)
        affordable = int(self._relaxing_work(groups) / measure(self.state, groups, GLANCE).cost)
        advance(self.state, make_engine(self.state, groups), min(wanted, affordable))
        self.state.place(self.state.positions, self.state.cell)  # forget the rounding of a strained start

    def _relaxing_work(self, groups: list[Group]) -> float:
        if any(isinstance(group, HybridGroup) for group in groups):
            return RELAXING_WORK_BY_DYNAMICS
        if self.effort < 1 and is_melt(self.catalogue):
            return BRIEF_RELAXING_WORK_IN_A_MELT
        return RELAXING_WORK * self.effort

    def _fit_and_relax(self, groups: list[Group]) -> None:
        growing = [group for group in groups if isinstance(group, GrowthGroup)]
        for group in groups:
            component = self.catalogue.components[group.species]
            if (
                FAMILIES[group.family].has_coupled_prior(component)
                and not component.cache.coupled_windows.prior.is_learned
            ):
                learn_coupled_prior(component, self.effort < 1)
        for alike in _by_family(growing):
            if not isinstance(FAMILIES[alike[0].family], CoupledRegrowth):
                GeneratorSearch(self.state, alike, TMC()).apply()
        if self.catalogue.library.beads:
            learn_tethers(self.catalogue, self.relaxing)
            learn_tethers(self.catalogue, [*self.relaxing, *growing])
        for group in growing:
            if group.batch is not None and group.refinable:
                refine(self.catalogue.library, group)
        if not any(group.has_surrogate for group in growing):  # those are relaxed as they explore
            self._relax(list(dict.fromkeys([*self.relaxing, *groups])))
