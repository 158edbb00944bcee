"""Bad input to a simulation gets one line that names the cause."""

from dataclasses import replace

import numpy as np
import pytest

import tmcmol
from tmcmol import (
    CBMC,
    TMC,
    AlgorithmA,
    AlgorithmB,
    AnnealedTMC,
    ChangeVolume,
    GaussianMixture,
    InputError,
    LocalMoves,
    Regrow,
    Simulation,
    Translate,
    Widom,
)

BUTANE = tmcmol.molecule("butane")
GAS = tmcmol.pack("methane", 4, cell=40.0)


def run(system=BUTANE, *moves, **options):
    return Simulation(system, moves=moves or None, seed=1, **options).run(10)


MISTAKES = {
    "zero trials": (lambda: CBMC(0), "trials"),
    "half a trial": (lambda: CBMC(2.5), "trials"),
    "too many trials": (lambda: CBMC(10**12), "trials"),
    "negative n": (lambda: TMC(-1), "n must"),
    "n as a truth value": (lambda: AnnealedTMC(True), "n must"),
    "a tree past the limit": (lambda: AlgorithmB(21), "limit of 20"),
    "a NaN step": (lambda: AnnealedTMC(step=np.nan), "step"),
    "a zero step": (lambda: AlgorithmA(step=0), "step"),
    "an unknown prior": (lambda: TMC(prior="flat"), "prior"),
    "an unknown inner rule": (lambda: AlgorithmB(rule="glauber"), "rule"),
    "an unknown outer rule": (lambda: run(rule="glauber"), "rule"),
    "a generator's name": (lambda: Regrow("cbmc"), "generator"),
    "a generator's class": (lambda: Regrow(CBMC), "generator"),
    "an unknown kind": (lambda: Regrow(kinds=["middle"]), "kinds"),
    "no kinds": (lambda: LocalMoves([]), "kinds"),
    "a number as kinds": (lambda: Regrow(kinds=3), "kinds"),
    "a negative weight": (lambda: Translate(weight=-1), "weight"),
    "reversed shifts": (lambda: GaussianMixture((2, -2)), "shifts"),
    "a name as a system": (lambda: run("butane"), "molecule"),
    "a negative temperature": (lambda: run(temperature_K=-300), "temperature"),
    "absolute zero": (lambda: run(temperature_K=0), "temperature"),
    "a NaN temperature": (lambda: run(temperature_K=np.nan), "temperature"),
    "a temperature in words": (lambda: run(temperature_K="300"), "temperature"),
    "a negative seed": (lambda: Simulation(BUTANE, seed=-1), "seed"),
    "a negative warm-up": (lambda: run(warmup=-1), "warmup"),
    "no moves": (lambda: Simulation(BUTANE, moves=[]), "moves"),
    "a generator in the moves": (lambda: run(BUTANE, TMC()), "moves"),
    "a generator as the moves": (lambda: Simulation(BUTANE, moves=TMC()), "moves"),
    "a move twice": (lambda: run(BUTANE, Regrow(kinds="end"), Regrow(CBMC(), "end")), "twice"),
    "two priors": (lambda: run(BUTANE, Regrow(kinds="end"), Regrow(TMC(prior="paper"), "whole")), "prior"),
    "zero steps": (lambda: Simulation(BUTANE).run(0), "steps"),
    "half a step": (lambda: Simulation(BUTANE).run(2.5), "steps"),
    "a zero interval": (lambda: Simulation(BUTANE).sample(5, 0), "interval"),
    "NaN coordinates": (lambda: replace(BUTANE, positions=BUTANE.positions * np.nan), "NaN"),
    "coincident atoms": (lambda: run(replace(GAS, positions=np.zeros((4, 3)))), "coincide"),
    "a pin out of range": (lambda: replace(BUTANE, fixed=(4,)), "out of range"),
    "a lone atom": (lambda: run(tmcmol.molecule("methane")), "nothing"),
    "a pressure in a vacuum": (lambda: run(pressure_Pa=1e5), "cell"),
    "a negative pressure": (lambda: run(GAS, pressure_Pa=-1), "pressure"),
    "a pressure with pins": (lambda: run(replace(GAS, fixed=(0,)), pressure_Pa=1e5), "fixed"),
    "volume moves with no pressure": (lambda: run(GAS, ChangeVolume()), "pressure"),
    "a cell under twice the cutoff": (lambda: run(replace(GAS, cell=27 * np.eye(3))), "cutoff"),
    "insertion into a vacuum": (lambda: run(BUTANE, Regrow(), Widom("methane")), "cell"),
    "insertion by Algorithm A": (lambda: run(GAS, Translate(), Widom("ethane", AlgorithmA())), "Algorithm A"),
    "insertion of a large ring": (lambda: run(GAS, Translate(), Widom("cyclotetracosane")), "ring"),
    "insertion of a number": (lambda: run(GAS, Translate(), Widom(3)), "molecule"),
    "the energy of a model": (lambda: tmcmol.energy(GaussianMixture()), "molecular"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_in_one_line(name):
    mistake, cause = MISTAKES[name]
    with pytest.raises(InputError, match=cause) as caught:
        mistake()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("temperature", [1.0, 1e6])
@pytest.mark.parametrize("name", ["isobutane", "hexane"])
def test_extreme_temperatures_still_run(name, temperature):
    result = Simulation(tmcmol.molecule(name), temperature, seed=1).run(5000)
    assert result.acceptance > 0.05 and np.isfinite(result.observables["energy"].mean)
