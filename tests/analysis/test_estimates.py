"""Error bars must be right, and say when they cannot be."""

import json

import numpy as np
import pytest
from checks import SIGMAS, reference_averages, regrowing
from scipy.signal import lfilter

import tmcmol
from tmcmol import TMC, AlgorithmA, AlgorithmB, Estimate
from tmcmol._core.series import Series, Weights
from tmcmol.analysis.estimates import estimate, free_energy, pool, pool_free_energies
from tmcmol.analysis.weights import WeightSums, bennett


def autoregressive(rng, memory, count):
    """Unit variance, and (1 + memory) / (1 - memory) steps for each independent sample."""
    return lfilter(
        [(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=count), zi=[memory * rng.normal()]
    )[0]


def estimate_of(values, accepted=None):
    series = Series(1)
    series.extend(values)
    return estimate(series, 0, len(values) if accepted is None else accepted)


def free_energy_of(log_weights):
    weights = Weights()
    weights.extend(log_weights)
    return free_energy(weights)


def assert_calibrated(estimates, truth):
    scores = np.array([(each.mean - truth) / each.error for each in estimates])
    assert all(each.reliable for each in estimates)
    assert abs(scores.mean()) < SIGMAS / len(scores) ** 0.5
    assert abs(scores.std() - 1) < SIGMAS / (2 * len(scores)) ** 0.5


@pytest.mark.parametrize("memory, count", [(0, 2000), (0.9, 10_000), (0.99, 70_001)])
def test_errors_are_calibrated_on_autoregressive_series(memory, count):
    rng = np.random.default_rng(1)
    estimates = [estimate_of(5 + autoregressive(rng, memory, count)) for _ in range(200)]
    assert_calibrated(estimates, 5)
    assert np.median([each.ess for each in estimates]) == pytest.approx(
        count * (1 - memory) / (1 + memory), 0.1
    )


@pytest.mark.long
def test_the_errors_of_real_runs_are_calibrated():
    simulation = regrowing(tmcmol.molecule("butane"), TMC(0, prior="paper"))
    simulation.warm_up()
    estimates = []
    for _ in range(200):
        simulation._ensemble.series = Series(simulation._ensemble.series.width)
        estimates.append(simulation.run(10_000).observables["trans_fraction"])
    assert_calibrated(estimates, reference_averages("butane")["trans_fraction"].mean)


def test_a_huge_offset_costs_no_precision():
    values = np.random.default_rng(1).normal(size=50_001)
    plain, offset = estimate_of(values), estimate_of(values + 1e9)
    assert (plain.mean, plain.spread) == pytest.approx((values.mean(), values.std()))
    assert offset.error == pytest.approx(plain.error, rel=1e-4)


@pytest.mark.parametrize(
    "values, accepted",
    [
        (np.full(1000, 0.3), 1000),
        (np.repeat([0.0, 1.0, 0.5], 1000), 3000),
        (np.linspace(0, 1, 5000), 5000),
        (np.random.default_rng(0).normal(size=1000), 5),
        (np.array([0.0, 1.0]), 100),
    ],
    ids=["frozen", "two jumps", "drifting", "few accepted", "two samples"],
)
def test_a_chain_that_barely_moved_gets_no_small_error(values, accepted):
    found = estimate_of(values, accepted)
    assert not found.reliable and found.error >= 0.999 * values.std() and found.error > 0
    assert "unreliable" in str(found)


@pytest.mark.parametrize("offset", [0, -2000, 2000])
def test_free_energy_errors_are_calibrated(offset):
    rng = np.random.default_rng(2)
    assert_calibrated(
        [free_energy_of(rng.normal(offset, 0.6, 3000)) for _ in range(100)], -offset - 0.6**2 / 2
    )


def test_failed_trials_weigh_nothing_but_count():
    assert free_energy_of([np.nan, -np.inf, 0.0, 0.0] * 500).mean == pytest.approx(np.log(2))
    assert free_energy_of([-500.0, 0.0] * 500).mean == pytest.approx(np.log(2))
    assert not free_energy_of([-np.inf] * 500).reliable


def test_a_free_energy_carried_by_a_few_weights_is_flagged():
    rng = np.random.default_rng(3)
    for _ in range(20):
        found = free_energy_of(rng.normal(0, 5, 5000))
        assert not found.reliable and abs(found.mean + 5**2 / 2) < 2 * found.error


def test_hopeless_runs_are_flagged_and_still_make_json():
    stuck = regrowing(tmcmol.molecule("neopentane"), AlgorithmA(10, prior="paper")).run(5000)
    stretched = regrowing(tmcmol.harmonic_chain(10, 40), AlgorithmB(4, prior="paper"), warmup=0).run(2000)
    assert not stuck.reliable and not stretched.reliable
    assert stretched.free_energy is None or not stretched.free_energy.reliable
    for result in (stuck, stretched):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["reliable"] is False


def test_pooled_errors_are_calibrated_and_replicas_that_differ_are_flagged():
    rng = np.random.default_rng(4)
    replicas = [estimate_of(autoregressive(rng, 0.5, 2000)) for _ in range(8)]
    pooled = pool(replicas)
    assert pooled.reliable and pooled.rhat < 1.01
    assert 0.8 < pooled.error / (3 / 16_000) ** 0.5 < 2
    apart = pool([*replicas[:3], estimate_of(2 + rng.normal(size=2000))])
    assert not apart.reliable and apart.rhat > 1.2 and apart.error > 0.4


def test_free_energies_pool_by_their_weights():
    pooled = pool_free_energies([Estimate(mean, 0.1, 500, True, 1) for mean in (900.0, 900 + np.log(3))])
    assert pooled.mean == pytest.approx(900 + np.log(1.5))


def test_deletions_find_the_mean_weight_that_insertions_miss():
    """Half the weights are zero. The logs of the rest are normal, and a deletion draws them by weight."""
    rng, spread = np.random.default_rng(1), 6.0
    exact, estimates, plain = spread**2 / 2 - np.log(2), [], []
    for _ in range(50):
        inserted = np.where(rng.random(20_000) < 0.5, -np.inf, rng.normal(0, spread, 20_000))
        estimates.append(bennett(inserted, rng.normal(spread**2, spread, 1000)))
        plain.append(np.log(np.exp(inserted).mean()))
    assert abs(np.mean(estimates) - exact) < SIGMAS * np.std(estimates) / 50**0.5
    assert np.median(plain) < exact - 1
    assert bennett(np.full(3, -np.inf), np.zeros(3)) == bennett(np.zeros(3), np.empty(0)) == -np.inf


@pytest.mark.parametrize("seed", range(5))
def test_sums_of_weights_are_the_same_to_the_bit_in_any_batches(seed):
    rng, cut = np.random.default_rng(seed), WeightSums()
    rows = rng.normal(size=(3000, 2)) * 3
    rows[rng.random(3000) < 0.5, 0] = -np.inf
    for batch in np.split(rows, np.sort(rng.choice(3000, 40))):
        cut.add(batch)
    whole, weights = WeightSums().add(rows), np.exp(rows[:, 0])
    assert cut.sums.tolist() == whole.sums.tolist() and cut.count == 3000
    assert whole.log_mean == pytest.approx(np.log(weights.mean()))
    assert whole.energy().mean == pytest.approx(weights @ rows[:, 1] / weights.sum())
