"""A seed fixes a run, however the run is cut up."""

import numpy as np
import pytest
from checks import softened

import tmcmol
from tmcmol import CBMC, AlgorithmB, AnnealedTMC, Model, Regrow, Simulation

CASES = {
    "prior alone": lambda: (tmcmol.molecule("hexane"), {}),
    "algorithm B": lambda: (tmcmol.GaussianMixture(), {"moves": [Regrow(AlgorithmB(3))]}),
    "beads": lambda: (tmcmol.bead_chain(4, distance=2.0), {"moves": [Regrow(AnnealedTMC(2))]}),
    "pinned": lambda: (softened(tmcmol.molecule("pentane", fixed=[0, 4])), {"moves": [Regrow(CBMC(3))]}),
    "pressure": lambda: (tmcmol.pack("propane", 20, cell=70.0), {"pressure_Pa": 2e5, "warmup": 100}),
    "tempered": lambda: (tmcmol.molecule("butane"), {"moves": [Regrow(CBMC(30))], "tempering": 600}),
    "callables": lambda: (
        Model(lambda x: -(x[:, 0] ** 2), lambda x: -abs(x[:, 0]), lambda rng, n: rng.laplace(size=(n, 1))),
        {"moves": [Regrow(CBMC(2))]},
    ),
}


def outcome(simulation):
    found = simulation.result().to_dict()
    del found["cpu_seconds"]
    return found, simulation.positions.tolist()


@pytest.mark.parametrize("case", CASES)
def test_a_seed_fixes_the_run_in_one_piece_or_many(case):
    system, options = CASES[case]()
    whole, cut = (Simulation(system, seed=7, **options) for _ in range(2))
    whole.run(1000)
    cut.attach(lambda: cut.result(), 111)
    cut.run(1)
    cut.run(299)
    assert list(cut.irun(300, 130)) == [430, 560, 600]
    assert len(cut.sample(100, 4)) == 100
    assert outcome(cut) == outcome(whole)


def test_other_seeds_give_other_runs_and_a_drawn_seed_is_reported():
    butane = tmcmol.molecule("butane")
    first, second = Simulation(butane), Simulation(butane)
    again = Simulation(butane, seed=first.run(100).seed)
    for simulation in (second, again):
        simulation.run(100)
    assert outcome(again) == outcome(first)
    assert not np.allclose(first.positions, second.positions)
