"""Adsorption and coexistence against published figures. `pytest -s` shows ours."""

import pytest
from checks import REFERENCE, ROOT, Mean, assert_agrees

import tmcmol
from tmcmol.units import BOLTZMANN, G_PER_CM3, PASCAL

pytestmark = pytest.mark.long

ADSORPTION, COEXISTENCE = REFERENCE["adsorption"], REFERENCE["coexistence"]
IN_MFI = {"forcefield": ROOT / "data" / "alkanes-in-silica.toml", "seed": 1, "seconds": 2000}
SIGMA, EPSILON = 3.73, 148.0  # TraPPE's methane is a Lennard-Jones fluid


@pytest.mark.parametrize("temperature, ess", [("300", 1e6), ("573", 20_000)])
def test_henry_coefficients_in_mfi(temperature, ess, mfi):
    known = ADSORPTION["henry"][temperature]
    found = tmcmol.adsorb(mfi, list(known), float(temperature), ess=ess, **IN_MFI)
    print(found)
    for name, pair in known.items():
        assert_agrees(found.henry[name], Mean(*pair), name)
        assert name != "methane" or found.henry[name].mean == pytest.approx(pair[0], rel=2e-3)


@pytest.mark.parametrize("known", ADSORPTION["per_cell"], ids=lambda known: "+".join(known["guests"]))
def test_loadings_in_mfi(known, mfi):
    guests = known["guests"]
    fugacity, ess = known["fugacity_each_Pa"] * len(guests), 5000 if "methane" in guests else 800
    found = tmcmol.adsorb(mfi, list(guests), known["temperature_K"], fugacity_Pa=fugacity, ess=ess, **IN_MFI)
    print(found.summary(verbose=True))
    for name, pair in guests.items():
        assert_agrees(found.points[0].per_cell[name], Mean(*pair), name)
    if "enthalpy" in known:
        assert_agrees(found.points[0].enthalpy, Mean(*known["enthalpy"]))


def assert_phases(point, liquid, vapour, pressure):
    assert not point.doubts
    assert point.liquid_density.mean == pytest.approx(liquid, rel=0.01)
    assert point.vapour_density.mean == pytest.approx(vapour, rel=0.04)
    assert point.pressure.mean == pytest.approx(pressure, rel=0.04)


def test_lennard_jones():
    reduced, known = (1.0, 1.1), COEXISTENCE["lennard-jones"]
    temperatures = [EPSILON * each for each in reduced]
    found = tmcmol.coexist("methane", temperatures, cutoff=3 * SIGMA, steps=45_000_000, seed=1)
    print(found)
    density = tmcmol.molecule("methane").topology.masses[0] / G_PER_CM3 / SIGMA**3
    for temperature, point in zip(reduced, found.points, strict=True):
        liquid, vapour, pressure = known[str(temperature)]
        assert_phases(
            point, liquid * density, vapour * density, pressure * EPSILON * BOLTZMANN / SIGMA**3 / PASCAL
        )


@pytest.mark.parametrize("name", ["2-methylpropane", "2,2-dimethylpropane"])
def test_the_papers_molecules(name):
    found = tmcmol.coexist(name, 330, cutoff=10, steps=6_000_000, seed=1)
    print(found)
    liquid, vapour, bar, enthalpy = COEXISTENCE[name]["330"]
    assert_phases(found.points[0], liquid, vapour, 1e5 * bar)
    assert found.points[0].enthalpy.mean == pytest.approx(enthalpy, rel=0.02)
