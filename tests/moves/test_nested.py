"""Nested chains: against quadrature and direct sampling, and in liquids against plain shifts and turns."""

from dataclasses import replace

import numpy as np
import pytest
from charged_boxes import CUBE, EDGE, boltzmann, box_energy, mean_coulomb, scaled, scattered, two_ions
from checks import assert_agrees, assert_averages, averages_of, converge, long, regrowing
from numpy_energy import rigid_error
from small_hosts import CUTOFF, weighted_mean

import tmcmol
from tmcmol import CBMC, InputError, Rotate, Simulation, Translate

SKEWED_CELL = np.array([[14, 0, 0], [3, 13.5, 0], [-2, 2.5, 13]])


def nested(system, *arguments, **settings):
    """By this move alone, with `settings` in place of the tuned ones."""
    simulation = Simulation(system, *arguments, moves=[tmcmol.Regrow(kinds="nested")], seed=1)
    simulation.warm_up()
    for group in simulation._ensemble.groups:
        group.configure(settings)
    return simulation


def families(simulation):
    simulation.warm_up()
    return {group.family for group in simulation._ensemble.groups}


@pytest.mark.parametrize("radius", [4.5, 12.0])
def test_two_ions_follow_quadrature(radius, instructions):
    """At the shorter radius, it depends on the anchor whether the rough energy has their well at all."""
    ions = scaled(two_ions(), depth=6)
    result = nested(ions, radius=radius, leeway=2.0, steps=[1.5, 0]).run(ess=15_000)
    assert_agrees(result.observables["coulomb"], mean_coulomb(ions))


def test_three_waters_follow_direct_sampling():
    water, rng = scaled(tmcmol.molecule("water", cutoff=CUTOFF), 0.55), np.random.default_rng(0)
    placed = [(water, scattered(water, CUBE, 30_000, rng)) for _ in range(3)]
    energies, coulomb = box_energy(placed, np.full(30_000, EDGE))
    simulation = nested(tmcmol.pack(water, 3, cell=EDGE), leeway=4.0, steps=[2.0, 2.0])
    assert_agrees(
        simulation.run(ess=5000).observables["coulomb"], weighted_mean(coulomb, boltzmann(energies))
    )
    assert rigid_error(simulation.system) < 1e-9


@pytest.mark.parametrize(
    ("names", "counts", "temperature", "options"),
    [
        (["CO2", "methane"], [20, 10], 300, {"cell": SKEWED_CELL}),
        long(["water"], [64], 450, {"density": 0.9}),
        long(["benzene"], [30], 400, {"density": 0.8}),
    ],
)
def test_a_liquid_agrees_with_plain_shifts_and_turns(names, counts, temperature, options):
    box = tmcmol.pack(names, counts, cutoff=6, **options)
    plain = Simulation(box, temperature, moves=[Translate(), Rotate()], seed=2)
    ess = 400 if len(names) > 1 else 1000
    expected = averages_of(converge(plain, ess, ["energy", "lj"], most=50_000), ["energy", "lj"])
    assert_averages(converge(nested(box, temperature), ess, list(expected), most=10_000), expected)


def test_the_rough_energy_is_near_the_true_one(instructions):
    """Any rough energy would be exact, so only the acceptance can show a fault in it."""
    box = tmcmol.pack("water", 75, cell=SKEWED_CELL, cutoff=6)
    assert nested(box, 400).run(2000).acceptance > 0.7


def test_only_a_liquid_gets_it_by_default():
    liquid = tmcmol.pack("CO2", 100, density=1.0, cutoff=7.5)
    assert "nested" in families(Simulation(liquid, seed=1, warmup=0))
    assert "nested" in families(regrowing(liquid, CBMC(), warmup=0))
    for other in (tmcmol.pack("CO2", 10, density=0.1, cutoff=7.5), replace(liquid, fixed=(0, 1, 2))):
        assert "nested" not in families(Simulation(other, seed=1, warmup=0))


@pytest.mark.parametrize(
    "system", [lambda: tmcmol.molecule("butane"), lambda: tmcmol.pack("C20", 2, cell=40.0)]
)
def test_it_says_what_it_needs(system):
    with pytest.raises(InputError, match="nested needs a periodic box"):
        regrowing(system(), kinds="nested").run(10)
