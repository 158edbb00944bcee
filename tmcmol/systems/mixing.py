"""Lennard-Jones parameters between unlike sites."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints

LORENTZ_BERTHELOT, GEOMETRIC = MIXING_RULES = ("lorentz-berthelot", "geometric")

CrossPair = tuple[str, str, float, float]  # two types of site, sigma and epsilon


class SiteType(NamedTuple):
    """The `label` is that by which cross pairs know it, if there are any."""

    label: str
    sigma: float
    epsilon: float


def site_types(labels: Sequence[str], sigma: Floats, epsilon: Floats) -> tuple[list[SiteType], Ints]:
    """The distinct types, and each atom's number among them. `labels` may be empty."""
    names, numbers = np.unique(labels or [""], return_inverse=True)
    rows = np.column_stack([np.broadcast_to(numbers, len(sigma)), sigma, epsilon])
    distinct, kinds = np.unique(rows, axis=0, return_inverse=True)
    return [SiteType(str(names[int(name)]), *rest) for name, *rest in distinct.tolist()], kinds.ravel()


def mixed(
    first: Sequence[SiteType], second: Sequence[SiteType], rule: str, cross_pairs: Iterable[CrossPair]
) -> Floats:
    """Sigma and epsilon, each for all of `first` with all of `second`."""
    (sigma, epsilon), (other_sigma, other_epsilon) = (
        np.array([t[1:] for t in ts]).T for ts in (first, second)
    )
    table = np.sqrt([np.outer(sigma, other_sigma), np.outer(epsilon, other_epsilon)])
    if rule == LORENTZ_BERTHELOT:
        table[0] = np.add.outer(sigma, other_sigma) / 2
    labels, other_labels = (np.array([each.label for each in types]) for types in (first, second))
    for one, two, *values in cross_pairs:
        chosen = np.outer(labels == one, other_labels == two) | np.outer(labels == two, other_labels == one)
        table[:, chosen] = np.array(values)[:, None]
    return table


def tail_integrals(table: Floats, cutoff: float) -> Floats:
    """For each pair of a `mixed` table, its energy integrated over the space past the cutoff."""
    sigma, epsilon = table
    cubed = (sigma / cutoff) ** 3
    return 16 * np.pi / 3 * epsilon * sigma**3 * (cubed**3 / 3 - cubed)
