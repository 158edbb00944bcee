"""The length of the equilibration that ends a warm-up, unless the user sets it."""

from collections.abc import Sequence

import numpy as np

from ..moves.catalogue import Catalogue, MolecularCatalogue
from ..moves.families.regrowth import is_long
from ..moves.groups import Group, advance, make_engine

# A sweep is a step for each atom.
SWEEPS = 300  # enough for a small molecule or a mobile liquid
SWEEPS_AT_A_PRESSURE = 1500  # the density relaxes slowly
SWEEPS_WITH_A_CALCULATOR = 20
WORK_PER_ATOM = 1e8  # nanoseconds, at most; a lone move forgets its start at once, and gets one atom's
LARGE_SYSTEM = 200  # atoms
MOST_WORK = 3e10  # for a large system
# Before a short run. What is left of the start shows as a drift, which keeps a run from being reliable.
BRIEF_WORK = 5e9
BRIEF_WORK_ALONE, SMALL_SYSTEM = (
    8e7,
    50,
)  # for a molecule of up to so many atoms; then it grows as their square
BRIEF_WORK_IN_A_MELT = 7e8  # no warm-up could relax its chains, so it need only relax their packing
WORK_BY_DYNAMICS = 1.5e8  # each of its trials moves every atom
PILOT_STEPS = 20
PILOT_STEPS_IN_A_MELT = 500  # most of its work is in rare, costly moves

QUICKEST_STEP = 100.0  # nanoseconds: assumed of a move that has not been tried
CALCULATOR_STEP = 1e5  # the least that a calculator adds to a step


def equilibration_steps(
    catalogue: Catalogue, groups: Sequence[Group], has_calculator: bool, has_pressure: bool, is_brief: bool
) -> int:
    size, state = catalogue.size, catalogue.state
    if has_calculator:
        return SWEEPS_WITH_A_CALCULATOR * size
    before, pilot = state.runtime.work, PILOT_STEPS_IN_A_MELT if is_melt(catalogue) else PILOT_STEPS
    advance(state, make_engine(state, groups), pilot)
    sweeps = SWEEPS_AT_A_PRESSURE if has_pressure else SWEEPS
    budget = MOST_WORK if size > LARGE_SYSTEM else WORK_PER_ATOM * (size if len(groups) > 1 else 1)
    if is_brief:
        budget = min(budget, _brief_work(catalogue))
    if any(group.family == "hybrid" for group in groups):
        budget = WORK_BY_DYNAMICS
    return int(min(sweeps * size, budget * pilot / (state.runtime.work - before)))


def _brief_work(catalogue: Catalogue) -> float:
    if not isinstance(catalogue, MolecularCatalogue):
        return BRIEF_WORK
    if catalogue.assembly.is_lone:
        return BRIEF_WORK_ALONE * max(catalogue.size / SMALL_SYSTEM, 1) ** 2
    return BRIEF_WORK_IN_A_MELT if is_melt(catalogue) else BRIEF_WORK


def is_melt(catalogue: Catalogue) -> bool:
    if not isinstance(catalogue, MolecularCatalogue) or catalogue.assembly.is_lone:
        return False
    return any(map(is_long, catalogue.components))


def step_cost(groups: Sequence[Group], has_calculator: bool) -> float:
    """In nanoseconds, by the core's own count, so that a seed fixes it."""
    costs = [group.move.work / max(group.move.attempts, 1) or QUICKEST_STEP for group in groups]
    return float(np.average(costs, weights=[g.weight for g in groups])) + CALCULATOR_STEP * has_calculator
