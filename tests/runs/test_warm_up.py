"""Warm-up spends only what a run will repay."""

import numpy as np
import pytest
from checks import Mean, assert_agrees, hard_case

import tmcmol
from tmcmol import Regrow, Simulation
from tmcmol.runs.stopping import Goal
from tmcmol.warmup.shares import VOLUME_SHARE


@pytest.mark.parametrize(
    ("limits", "is_short"),
    [
        ({}, True),
        ({"ess": 200}, True),
        ({"ess": 5000}, False),
        ({"ess": 200, "seconds": 600}, False),
        ({"steps": 50_000}, True),
        ({"steps": 10**7}, False),
        ({"steps": 10**7, "seconds": 2}, True),
        ({"seconds": 30}, False),
        ({"seconds": 30, "replicas": 4}, True),
    ],
)
def test_a_run_is_long_only_if_it_is_asked_to_be(limits, is_short):
    assert Goal(**limits).is_short == is_short


def test_a_brief_warm_up_does_a_fraction_of_the_work_and_gives_the_right_answer():
    """The work of a thorough one varies by 30%, so the baseline is its mean over eight seeds."""
    baseline, works = 1.19e9, []
    for seed in (1, 2, 3):
        brief, thorough = (Simulation(*hard_case("c50-pinned"), seed=seed) for _ in range(2))
        thorough.warm_up()
        result = brief.run()
        works.append((brief._ensemble.work, thorough._ensemble.work))
        assert result.stopped == "reliable"
        assert_agrees(result.observables["rg2"], Mean(167.3, 0.5))
        assert_agrees(result.observables["trans_fraction"], Mean(0.712, 0.002))
    brief_work, thorough_work = np.mean(works, axis=0)
    assert brief_work < min(0.6 * baseline, thorough_work)  # with its sampling


def test_every_way_to_make_a_short_run_has_the_same_warm_up():
    whole, cut, sampled = (Simulation(tmcmol.molecule("C26"), seed=1) for _ in range(3))
    whole.run(600)
    list(cut.irun(600, 200))
    assert np.array_equal(whole.positions, cut.positions)
    assert np.array_equal(whole.positions, sampled.sample(2, 300)[-1])


def test_a_liquid_spends_its_work_on_moves_that_pass_and_little_on_its_volume():
    water = tmcmol.pack("water", 64, density=1.0, cutoff=5.5)
    simulation = Simulation(water, pressure_Pa=1e5, seed=1, warmup=0)
    simulation.run(20_000)
    works = {group.family: group.move.work for group in simulation._ensemble.groups}
    assert works.keys() == {"translation", "rotation", "volume"}
    assert works["volume"] / sum(works.values()) == pytest.approx(VOLUME_SHARE, abs=0.05)


def test_a_whole_regrowth_stays_if_it_passes_or_was_named():
    gas, water = (
        tmcmol.pack("water", 8, cell=30.0, cutoff=9),
        tmcmol.pack("water", 64, density=1.1, cutoff=5.5),
    )
    named = [Regrow(kinds="whole"), tmcmol.Translate(), tmcmol.Rotate()]
    for system, moves in ((gas, None), (water, named)):
        result = Simulation(system, moves=moves, seed=1, warmup=0).run(10)
        assert "whole regrowth" in {move.family for move in result.moves}
