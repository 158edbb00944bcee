"""Averages over independent test insertions, in constant memory."""

from dataclasses import dataclass, field

import numpy as np

from .._core.moves.insertion import InsertionDeletion
from .._core.moves.regrowth import BatchRegrowth
from .._core.runtime import Runtime
from ..arrays import Floats
from .estimates import LARGEST_WEIGHT_SHARE, LEAST_WEIGHT_ESS, Estimate

FIRST_BATCH, LARGEST_BATCH = 16, 4096
BRACKET = 50.0  # beyond all log weights, for a root


def insert_for(
    insertion: InsertionDeletion | BatchRegrowth, runtime: Runtime, work: float
) -> tuple[Floats, float]:
    """The rows of its `test` that so many nanoseconds buy, and the cost of one."""
    began, batches, count = runtime.work, [], FIRST_BATCH
    while count > 0:
        batches.append(insertion.test(count))
        done, spent = sum(map(len, batches)), runtime.work - began
        count = int(min(4 * done, LARGEST_BATCH, done * (work / spent - 1)))
    return np.concatenate(batches), spent / done


def bennett(inserted: Floats, deleted: Floats) -> float:
    """The log of an insertion's mean weight, from the log weights of test insertions and test deletions.

    Insertions alone miss the rare large weights, which are the ones that deletions find
    (Bennett, J. Comput. Phys. 22, 245).
    """
    from scipy.optimize import brentq
    from scipy.special import expit

    if not (np.isfinite(inserted).any() and np.isfinite(deleted).any()):
        return -np.inf
    shift = np.log(len(inserted) / len(deleted))
    inserted, deleted = inserted[np.isfinite(inserted)], deleted[np.isfinite(deleted)]
    both = np.concatenate([inserted, deleted])

    def imbalance(level: float) -> float:
        return float(expit(inserted - level).sum() - expit(level - deleted).sum())

    return float(brentq(imbalance, both.min() - BRACKET, both.max() + BRACKET) - shift)


@dataclass
class WeightSums:
    """The running sums over test insertions, each of weight W and energy u.

    `sums` are those of W, W^2, W u, W^2 u and W^2 u^2, where W is in units of the largest.
    """

    count: int = 0
    log_largest: float = -1e300
    sums: Floats = field(default_factory=lambda: np.zeros(5))

    def add(self, rows: Floats) -> "WeightSums":
        """The sums are rounded alike however the rows are cut into batches, which the clock may decide."""
        largest = np.maximum.accumulate(np.append(self.log_largest, rows[:, 0]))
        for part in filter(len, np.split(rows, np.flatnonzero(largest[1:] > largest[:-1]))):
            logs, energies = part[:, 0], part[:, 1]
            log_largest = max(self.log_largest, float(logs[0]))
            weights, kept = np.exp(logs - log_largest), np.exp(self.log_largest - log_largest)
            products = weights * energies
            terms = np.array([weights, weights**2, products, weights * products, products**2])
            terms[:, 0] += self.sums * kept ** np.array([1, 2, 1, 2, 2])
            self.sums, self.log_largest = terms.cumsum(axis=1)[:, -1].copy(), log_largest
        self.count += len(rows)
        return self

    @property
    def log_mean(self) -> float:
        return float(self.log_largest + np.log(self.sums[0] / self.count)) if self.sums[0] else -np.inf

    @property
    def ess(self) -> float:
        return float(self.sums[0] ** 2 / self.sums[1]) if self.sums[0] else 0.0

    @property
    def relative_error(self) -> float:
        """Of the mean weight."""
        return max(1 / self.ess - 1 / self.count, 0.0) ** 0.5 if self.ess else np.inf

    @property
    def is_reliable(self) -> bool:
        """If a few weights carry the mean, larger ones are likely still to come."""
        return bool(self.ess >= LEAST_WEIGHT_ESS and self.sums[0] * LARGEST_WEIGHT_SHARE >= 1)

    def weight(self, log_unit: float) -> Estimate:
        if not self.ess:
            return Estimate(0.0, np.inf, 0.0, False, 0.0)
        mean = float(np.exp(self.log_mean - log_unit))
        error = mean * self.relative_error
        spread = error * self.count**0.5
        return Estimate(
            mean, error if self.is_reliable else max(error, mean), self.ess, self.is_reliable, spread
        )

    def energy(self) -> Estimate:
        """Of a molecule that is there."""
        weights, squares, first, mixed, second = self.sums.tolist()
        if not weights:
            return Estimate(0.0, np.inf, 0.0, False, 0.0)
        mean = first / weights
        error = max(second - 2 * mean * mixed + mean**2 * squares, 0.0) ** 0.5 / weights
        return Estimate(mean, error, self.ess, self.is_reliable, error * self.ess**0.5)
