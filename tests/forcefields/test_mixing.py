"""Cross pairs, geometric mixing and `extends`, in the stored file of version 2."""

import itertools
from dataclasses import replace

import ase
import numpy as np
import pytest
from checks import ROOT
from small_hosts import Pairs, sites_of

import tmcmol
from tmcmol import InputError, Simulation
from tmcmol.units import BOLTZMANN

MODEL = ROOT / "tests" / "stored" / "v2-forcefield.toml"
CROSSED = {frozenset(("Ar", "CH3")): (3.3, 150 * BOLTZMANN), frozenset(("CH3",)): (3.6, 120 * BOLTZMANN)}
PAIRS = Pairs(geometric=True, crossed=CROSSED)


def pair_energy(system):
    """With the tail."""
    sites, x, edge = sites_of(system), system.positions, system.cell[0, 0]
    excluded = set(map(frozenset, system.potential.exclusions.tolist()))
    total = sum(PAIRS.beyond(a, b) for a in sites for b in sites) / (2 * edge**3)
    for i, j in itertools.combinations(range(len(x)), 2):
        gap = (x[i] - x[j] + edge / 2) % edge - edge / 2
        total += PAIRS.energy(sites[i], sites[j], gap @ gap) * (frozenset((i, j)) not in excluded)
    return total


def test_every_pair_follows_the_file(instructions, tmp_path):
    argon = tmcmol.from_ase(ase.Atoms("Ar"), forcefield=MODEL)
    box = tmcmol.pack([argon, "propane", "hexane"], [6, 4, 3], cell=14.0, forcefield=MODEL)
    assert box.potential.terms["bend"].parameters[0, 1] == pytest.approx(np.radians(110))
    simulation = Simulation(box, moves=[tmcmol.LocalMoves(step=0.3), tmcmol.Translate()], warmup=0, seed=1)
    simulation.run(2000, checkpoint=tmp_path / "run.chk")
    for system in (box, Simulation.resume(tmp_path / "run.chk").system):
        terms = tmcmol.energy(system)
        assert terms["lj"] + terms["tail"] == pytest.approx(pair_energy(system), rel=1e-10)


def test_a_molecules_own_pairs_follow_the_file():
    pentane = tmcmol.molecule("pentane", forcefield=MODEL, cell=1e4)
    assert tmcmol.energy(replace(pentane, cell=None))["lj"] == pytest.approx(pair_energy(pentane), rel=1e-6)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("version = 2", "version = 1", "cross_pairs needs 'version = 2'"),
        ('"geometric"', '"harmonic"', "mixing must be one of"),
        ('["Ar", "CH3"]', '["Ar", "Xe"]', "entry 1 of cross_pairs: no site has the type 'Xe'"),
        ('["CH3", "CH3"]', '["CH3", "Ar"]', "CH3-Ar is given twice"),
        ("epsilon = 150.0", "epsilon = -1.0", "not negative"),
        ('"trappe-ua"', '"opls"', "extends must be one of"),
    ],
)
def test_faults_are_named(old, new, cause, tmp_path):
    (tmp_path / "model.toml").write_text(MODEL.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        tmcmol.molecule("ethane", forcefield=tmp_path / "model.toml")
