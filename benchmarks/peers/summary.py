"""Averages and the cost of an independent sample, worked out the same way for every peer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

CHAINS = 20  # independent runs, or pieces of one run, behind each error bar
FEWEST_MOVES = 100 * CHAINS
WINDOW = 10  # autocorrelations are summed up to this many times tau
TIMED_OBSERVABLES = {"energy": "energy_K", "ree2": "ree2_A2"}


class Chain(NamedTuple):
    """Observables, and the increasing move numbers at which they were seen."""

    moves: np.ndarray
    observed: dict[str, np.ndarray]


def summarise(chains: Sequence[Chain], cpu_us_per_move: float) -> dict[str, Any]:
    """The entries that all peers report for an isolated molecule. Pairs are [value, standard error]."""
    keys = chains[0].observed
    taus = {name: autocorrelation_time(chains, key) for name, key in TIMED_OBSERVABLES.items() if key in keys}
    return {
        "cpu_us_per_move": cpu_us_per_move,
        "means": {key: mean_and_error([chain.observed[key].mean() for chain in chains]) for key in keys},
        "tau_moves": taus,
        "cpu_us_per_sample": {
            name: None if tau is None else 2 * tau[0] * cpu_us_per_move for name, tau in taus.items()
        },
    }


def mean_and_error(independent: Sequence[float]) -> tuple[float, float]:
    return float(np.mean(independent)), float(np.std(independent, ddof=1) / np.sqrt(len(independent)))


def autocorrelation_time(chains: Sequence[Chain], key: str) -> tuple[float, float] | None:
    """tau = 1/2 + the sum of autocorrelations, with a jackknife error; None if the run is too short."""
    lags = min(chain.moves[-1] - chain.moves[0] for chain in chains) // 4
    mean = np.mean([chain.observed[key].mean() for chain in chains])
    products = np.array([_lagged_sums(chain.moves, chain.observed[key] - mean)[:lags] for chain in chains])
    counts = np.array([_lagged_sums(chain.moves, 1.0)[:lags] for chain in chains])

    def running_tau(kept: np.ndarray) -> np.ndarray:
        covariance = products[kept].sum(axis=0) / counts[kept].sum(axis=0)
        return np.cumsum(covariance / covariance[0]) - 0.5

    every = np.arange(len(chains))
    tau = running_tau(every)
    settled = np.flatnonzero(np.arange(lags) >= WINDOW * tau)
    if len(settled) == 0:
        return None
    jackknife = [running_tau(every != left_out)[settled[0]] for left_out in every]
    return float(tau[settled[0]]), float(np.std(jackknife) * np.sqrt(len(chains) - 1))


def _lagged_sums(moves: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """Sum over t of v(t) v(t + lag) for each lag, with v = 0 at the moves that were not seen."""
    padded = np.zeros(2 * (moves[-1] - moves[0] + 1))
    padded[moves - moves[0]] = values
    return np.fft.irfft(np.abs(np.fft.rfft(padded)) ** 2)
