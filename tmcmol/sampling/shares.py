"""Divide the work among the groups of a mix."""

from collections.abc import Sequence

from .._core.moves.engine import State
from .families import FAMILIES
from .groups import Group
from .tuning import Trial, measure

MERIT_TRIAL = Trial(200, 2e7, least=4)
LEAST_MERIT = 0.1  # of the best size in the family, so that none starves
CALL_OVERHEAD = 0.05  # a trial's own cost, in calls of a calculator


def share_work(state: State, groups: Sequence[Group], per_call: bool, effort: float) -> None:
    """Each family gets its share. Within it, the sizes that make more progress get more.

    With `per_call` the cost is a calculator's, which only the trials accepted here will reach.
    """
    trial = MERIT_TRIAL._replace(work=MERIT_TRIAL.work * effort)
    scores = {group: measure(state, [group], trial) for group in groups}
    costs = {
        group: score.acceptance + CALL_OVERHEAD if per_call else score.cost for group, score in scores.items()
    }
    merits = {group: (score.efficiency * score.cost / costs[group]) ** 0.5 for group, score in scores.items()}
    counts = {group: getattr(group.move, "molecule_count", 1) for group in groups}
    partial = [merits[group] for group in groups if group.family in ("end", "interior")]
    for group in groups:
        family, relatives = (
            FAMILIES[group.family],
            [other for other in groups if other.family == group.family],
        )
        sizes = [merits[other] for other in relatives if other.species == group.species]
        floor = LEAST_MERIT * max(sizes) + 1e-300
        share = family.share * max(merits[group], floor) / sum(max(merit, floor) for merit in sizes)
        share *= counts[group] / sum({other.species: counts[other] for other in relatives}.values())
        share *= family.emphasis(merits[group], max(partial, default=merits[group]))
        group.weight = share / costs[group]
