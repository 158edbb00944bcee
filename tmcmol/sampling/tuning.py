"""Choose step sizes, generator settings and weights by short trials.

Cost is the core's count of work, not a clock, so the same seed always makes the same choices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.engine import Engine, State
from .._core.regrowth import Regrowth
from .._core.series import Series
from ..generators import Generator
from .choices import PRIOR, Choice, Needs
from .groups import Group, GrowthGroup, StepGroup, advance

# Where a search starts. A gap cannot be closed without some choice.
FIRST_SIZES = {"guided": 16, "closing": 48, "closure": 32}
SCREENED = 0.08  # the share of current states whose weight is below a screen
TWISTS = [(np.pi, 0.0), (1.2, 0.0), (0.6, 0.0), (0.3, 0.0), (0.15, 0.0), (0.07, 0.0), (0.4, 0.9), (0.2, 0.9)]


class Score(NamedTuple):
    accepted: int
    acceptance: float
    efficiency: float  # progress per unit of work
    cost: float  # work per attempt


def measure(state: State, groups: Sequence[Group], accepted: int, work: float, least: int = 10) -> Score:
    """Try `groups` evenly until `accepted` moves have been accepted, or `work` is spent."""
    moves = [group.move for group in groups]
    for move in moves:
        move.reset()
    engine = Engine(state, moves, np.ones(len(moves)))
    steps = least * len(moves)
    while steps > 0:
        advance(state, engine, steps)
        taken, spent = sum(move.accepted for move in moves), sum(move.work for move in moves)
        steps = int(engine.steps * min(3, (accepted - taken) / max(taken, 1), work / spent - 1))
    return Score(
        taken, taken / engine.steps, sum(move.progress for move in moves) / spent, spent / engine.steps
    )


def tune_step(state: State, group: StepGroup, effort: float = 1.0) -> None:
    """A twist takes the step that makes most progress; other moves aim at a third accepted."""
    if group.twists:
        scores = []
        for group.move.step, group.move.leaps in TWISTS:
            scores.append(measure(state, [group], int(300 * effort), 4e6 * effort).efficiency)
        group.move.step, group.move.leaps = TWISTS[int(np.argmax(scores))]
        return
    for _ in range(8):
        acceptance = measure(state, [group], int(100 * effort), 1e7 * effort, least=12).acceptance
        step = min(group.move.step * np.clip((acceptance + 0.05) / 0.38, 0.3, 2.5), group.largest_step)
        settled, group.move.step = abs(step / group.move.step - 1) < 0.15, float(step)
        if settled:
            break


class GeneratorSearch:
    """Finds one choice per role for the groups of a family, a role at a time."""

    def __init__(
        self, state: State, groups: Sequence[GrowthGroup], generator: Generator, effort: float = 1.0
    ) -> None:
        self.state, self.groups = state, groups
        self.effort = effort * len(groups) ** 0.5
        needs: dict[str, Needs] = {}
        for group in groups:
            for role, need in group.needs.items():
                needs[role] = Needs(*(a or b for a, b in zip(need, needs.get(role, need), strict=True)))
        self.ladders = {role: generator._ladders(need) for role, need in needs.items()}
        self.rungs = {role: self._first_rung(role, ladders[0]) for role, ladders in self.ladders.items()}
        self.choices = {role: self.ladders[role][0][rung] for role, rung in self.rungs.items()}
        self.steps: dict[str, float] = {}

    def _first_rung(self, role: str, ladder: list[Choice]) -> int:
        wanted = FIRST_SIZES.get(role, 12 if self.groups[0].family == "widom" and role != "shape" else 0)
        return int(np.argmin([abs(choice.size - wanted) for choice in ladder]))

    def apply(self, choices: dict[str, Choice] | None = None) -> dict[str, Choice]:
        """Put choices to use, after sizing the steps of any annealed chain. Returns them with those sizes."""
        choices = dict(choices or self.choices)
        compiled = {role: choice.compile() for role, choice in choices.items()}
        for group in self.groups:
            group.use(choices, compiled)
        for role, choice in choices.items():
            if choice.anneals and choice.step is None:
                chain = compiled[role]
                chain.step_scale = self.steps.get(role, 0.5)
                aim = 0.7 if choice.kind == "leapfrog" else 0.35
                for _ in range(3 if role in self.steps else 12):
                    chain.steps_tried = chain.steps_taken = 0
                    measure(self.state, self.groups, 0, 0, least=1 + 100 // choice.size)
                    rate = (chain.steps_taken + aim) / (chain.steps_tried + 1)
                    chain.step_scale = min(chain.step_scale * np.exp(1.2 * (rate - aim)), 4.0)
                self.steps[role] = chain.step_scale
                choices[role] = choice._replace(step=chain.step_scale)
        for group in self.groups:
            group.use(choices, compiled)
        return choices

    def _try(self, choices: dict[str, Choice], rival: Score | None = None) -> tuple[Score, dict[str, Choice]]:
        """A short pilot is enough for choices that are plainly worse than `rival`."""
        choices = self.apply(choices)
        effort = self.effort
        if rival is not None:
            pilot = self._measure(int(150 * effort), 3e6 * effort, 10)
            if pilot.accepted >= 20 and pilot.efficiency < 0.6 * rival.efficiency:
                return pilot, choices
        return self._measure(int(1000 * effort), 3e7 * effort, 30), choices

    def _measure(self, accepted: int, work: float, least: int) -> Score:
        score = measure(self.state, self.groups, accepted, work, least)
        return score._replace(efficiency=score.efficiency / self._stickiness(score))

    def _stickiness(self, score: Score) -> float:
        """Accepted moves per independent sample, roughly: rejections of one plan come in long runs."""
        return 4 - 3 * score.acceptance if len(self.groups) == 1 else 1

    def run(self) -> None:
        options = any(len(ladders) > 1 or len(ladders[0]) > 1 for ladders in self.ladders.values())
        if self.groups[0].family == "widom" or not (options or any(c.anneals for c in self.choices.values())):
            self.apply()  # nothing to choose, or no acceptance to choose by
            return
        self.best, self.choices = self._try(self.choices)
        for role, ladders in self.ladders.items():
            # Any other choice costs at least twice as much as the prior alone.
            if self.best.acceptance > 0.6 and set(self.choices.values()) == {PRIOR}:
                break
            for number, ladder in enumerate(ladders):
                start = self.rungs[role] if number == 0 else int(ladder[0] == PRIOR) - 1
                if not self._climb(role, ladder[start + 1 :]) and start > 0:
                    self._climb(role, ladder[start - 1 :: -1], patient=False)
            if self.choices[role].anneals and self.choices[role].size > 3:
                self._climb(
                    role, [self.choices[role]._replace(exponent=power) for power in (2, 3)], False, 1.15
                )
        self.apply()

    def _climb(self, role: str, rungs: list[Choice], patient: bool = True, margin: float = 1.03) -> bool:
        """Follow `rungs` while they pay; a `patient` climb also crosses dips and dead ground."""
        improved, misses = False, 0
        for choice in rungs:
            score, choices = self._try(self.choices | {role: choice}, self.best)
            break_even = self.best.cost * self._stickiness(self.best) / (self.best.acceptance + 1e-300)
            if patient and len(self.groups) == 1 and score.cost > break_even:
                break  # this rung and those above would lose even if they accepted everything
            if score.efficiency > margin * self.best.efficiency:
                self.best, self.choices, improved, misses = score, choices, True, 0
            elif not (patient and self.best.acceptance < 0.003 and score.cost < 3e5):
                misses += 1
            if misses > (3 if choice.size < 8 else 1) * patient:
                break
        return improved


def set_screen(state: State, group: GrowthGroup, effort: float) -> None:
    """Screen a regrowth that mostly fails, at a weight that few current states fall below."""
    move = group.move
    if not isinstance(move, Regrowth) or any(
        c.kind not in ("prior", "grid", "cbmc") for c in group.choices.values()
    ):
        return
    move.current_weights = logs = Series(1)
    acceptance = measure(state, [group], 100, 2e7 * effort).acceptance
    move.current_weights = None
    if acceptance < 0.4 and logs.filled >= 30:
        move.screen = float(
            np.quantile(logs.blocks[: logs.filled] / logs.block_size + logs.moments[0], SCREENED)
        )


# The share of the work that each family gets, where it applies.
SHARES = {
    "whole": 6.0,
    "end": 6.0,
    "interior": 10.0,
    "pivot": 2.0,
    "bend": 0.7,
    "stretch": 0.4,
    "displacement": 1.0,
    "crankshaft": 1.5,
    "translation": 4.0,
    "rotation": 3.0,
    "volume": 8.0,
    "widom": 20.0,
}


def share_work(state: State, groups: Sequence[Group], per_call: bool, effort: float) -> None:
    """Set weights from SHARES. Within a family, sizes that make more progress get more, but none starves.

    With `per_call` the cost is a calculator's, which only the trials accepted here will reach.
    """
    scores = {group: measure(state, [group], 200, 2e7 * effort, least=4) for group in groups}
    costs = {group: score.acceptance + 0.05 if per_call else score.cost for group, score in scores.items()}
    merits = {group: (score.efficiency * score.cost / costs[group]) ** 0.5 for group, score in scores.items()}
    counts = {group: getattr(group.move, "molecule_count", 1) for group in groups}
    for group in groups:
        family = [other for other in groups if other.family == group.family]
        kin = [other for other in family if other.key[1] == group.key[1]]
        floor = 0.1 * max(merits[other] for other in kin) + 1e-300
        share = (
            SHARES[group.family] * max(merits[group], floor) / sum(max(merits[other], floor) for other in kin)
        )
        share *= counts[group] / sum({other.key[1]: counts[other] for other in family}.values())
        if group.family == "whole":  # unbeatable for a small lone molecule; seldom pays in a liquid
            rivals = [merits[other] for other in groups if other.family in ("end", "interior")]
            share *= np.clip((merits[group] / (max(rivals, default=merits[group]) + 1e-300)) ** 2, 0.03, 3)
        group.weight = share / costs[group]
