"""Divide the work among the groups of a mix."""

from collections.abc import Sequence

from .._core.moves.engine import State
from ..moves.families import FAMILIES, Component
from ..moves.groups import Group
from ..moves.tuning import Budget, measure

MERIT_BUDGET = Budget(200, 2e7, least=4)
MOST_LEADS = 0.931  # of a species' work in a melt, in all
VOLUME_SHARE = 0.25  # of the work in a liquid: from 0.15 to 0.4, its density decorrelates about as fast
CAGED_STEP = 1.0  # angstrom: a molecule whose shifts must be shorter is in a liquid
CALL_OVERHEAD = 0.05  # a trial's own cost, in calls of a calculator


def share_work(state: State, groups: Sequence[Group], per_call: bool, effort: float) -> dict[Group, float]:
    """Each family gets its share. Within it, the sizes that make more progress get more.

    With `per_call` the cost is a calculator's, which only the trials accepted here will reach.
    Returns the cost of each group's attempt.
    """
    budget = MERIT_BUDGET._replace(work=MERIT_BUDGET.work * effort)
    scores = {group: measure(state, [group], budget) for group in groups}
    costs = {
        group: score.acceptance + CALL_OVERHEAD if per_call else score.cost for group, score in scores.items()
    }
    merits = {group: (score.efficiency * score.cost / costs[group]) ** 0.5 for group, score in scores.items()}
    counts = {group: getattr(group.move, "molecule_count", 1) for group in groups}
    partial = [
        merits[group] for group in groups if FAMILIES[group.family].regrows and group.family != "whole"
    ] or [merits[group] for group in groups if group.family == "translation"]  # of rigid molecules
    for group in groups:
        family, relatives = (
            FAMILIES[group.family],
            [other for other in groups if other.family == group.family],
        )
        sizes = [other for other in relatives if other.species == group.species]
        floor = family.least_merit(group) * max(merits[other] for other in sizes) + 1e-300
        parts = {other: family.worth(other) * max(merits[other], floor) for other in sizes}
        share = family.share * parts[group] / sum(parts.values())
        share *= counts[group] / sum({other.species: counts[other] for other in relatives}.values())
        group.emphasis = family.emphasis(merits[group], max(partial, default=merits[group]))
        group.weight = share * group.emphasis / costs[group]
    return costs


def led_by(leads: dict[Group, float], groups: Sequence[Group], costs: dict[Group, float]) -> list[float]:
    """The weights of `groups` when these shares of their work are set aside for some of them."""
    work, rest = sum(group.weight * costs[group] for group in groups), 1 - sum(leads.values())
    return [rest * group.weight + leads.get(group, 0) * work / costs[group] for group in groups]


def limit_volume_changes(groups: Sequence[Group], costs: dict[Group, float]) -> None:
    """A liquid's density can change only as fast as its molecules rearrange, so they get most of the work."""
    shifts = [group.move.step for group in groups if group.family == "translation"]
    for volume in (group for group in groups if group.family == "volume"):
        if shifts and max(shifts) < CAGED_STEP:
            rest = sum(group.weight * costs[group] for group in groups if group is not volume)
            volume.weight = min(volume.weight, VOLUME_SHARE / (1 - VOLUME_SHARE) * rest / costs[volume])


def lead_by_rule(components: Sequence[Component], groups: Sequence[Group], costs: dict[Group, float]) -> None:
    """Each family has a rule, for where mixes cannot be compared: in a melt, or in a brief warm-up."""
    for species in {group.species for group in groups}:
        own = [group for group in groups if group.species == species and not FAMILIES[group.family].is_global]
        # Squared, so that a family's lead goes to the sizes that pass.
        works = {group: (group.weight * costs[group]) ** 2 for group in own}
        leads = {
            group: FAMILIES[group.family].lead_in_melt(components[species])
            * group.emphasis
            * work
            / sum(works[g] for g in own if g.family == group.family)
            for group, work in works.items()
        }
        excess = max(sum(leads.values()) / MOST_LEADS, 1)
        leads = {group: lead / excess for group, lead in leads.items()}
        for group, weight in zip(own, led_by(leads, own, costs), strict=True):
            group.weight = weight
