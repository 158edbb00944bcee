"""Charged and rigid molecules in every ensemble, against direct sampling in NumPy."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from charged_boxes import CUBE, EDGE, boltzmann, box_energy, mean_coulomb, scaled, scattered, table, two_ions
from checks import KT, Mean, assert_agrees, independent_mean, long, quick
from small_hosts import CUTOFF, SKEWED, Pairs, density_at, sites_of, sparse_host, two_boxes, weighted_mean

import tmcmol
from tmcmol import CBMC, TMC, AlgorithmB, AnnealedTMC, InputError, Notice, Simulation
from tmcmol.analysis.estimates import estimate
from tmcmol.builders.boxes.frameworks import framework, with_charges
from tmcmol.ensembles.henry import weigh_ideal_gas
from tmcmol.forcefields.forcefield_file import load_forcefield
from tmcmol.forcefields.forms import torsion_energy, trappe_torsion
from tmcmol.moves import insertion as insertions
from tmcmol.systems.geometry import lengths
from tmcmol.units import BOLTZMANN, KJ_PER_MOL

HOST_CHARGES = np.array([-0.25, 0.25])
METHODS = {
    "tuned": TMC(),
    "cbmc": CBMC(4),
    "annealed": AnnealedTMC(4),
    "B": AlgorithmB(2, rule="heat-bath", step=0.4),
}
MODEL = f"""
version = 2
extends = "trappe-ua"
energy_unit = "K"
sites = [
    {{ type = "O", element = "O", sigma = 3.0, epsilon = 60.0 }},
    {{ type = "Si", element = "Si", sigma = 2.3, epsilon = 30.0 }},
    {{ type = "Car", element = "C", neighbours = 3, bond_orders = [1, 1.5, 1.5], sigma = 3.9, epsilon = 21 }},
]
bonds = [
    {{ types = ["Car", "CHar"], form = "rigid", length = 1.4 }},
    {{ types = ["Car", "*"], form = "rigid", length = 1.54 }},
]
bends = [
    {{ types = ["*", "ring", "*"], form = "rigid", angle = 120.0 }},
    {{ types = ["*", "OH", "HO"], form = "rigid", angle = 108.5 }},
    {{ types = ["alpha", "OH", "HO"], form = "rigid", angle = 108.5 }},
]
torsions = [{{ types = ["*", "ring", "ring", "*"], form = "none" }}]
[groups]
ring = ["Car", "CHar"]
[pairs]
cutoff = {CUTOFF}
"""


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.toml").write_text(MODEL)
    return path


def charged_host(cell):
    host = sparse_host(cell)
    host.set_initial_charges(HOST_CHARGES)
    return host


def in_host(host, charges, molecule, x):
    total = sum(Pairs().in_host(host, site, x[:, i]) for i, site in enumerate(sites_of(molecule)))
    return total + charges.between(molecule.potential.charges, x, HOST_CHARGES, host.positions[None])


@pytest.mark.parametrize("rule", ["metropolis", "heat-bath"])
def test_two_ions_follow_quadrature(rule):
    """At these distances nearly all their energy is in the waves."""
    result = Simulation(two_ions(), rule=rule, seed=1).run(ess=20_000)
    assert_agrees(result.observables["coulomb"], mean_coulomb(two_ions()))


@pytest.mark.long
def test_two_strong_ions_pair_as_quadrature_has_it():
    """Here the waves often make up for more than the first test leaves to the second."""
    ions = scaled(two_ions(), 2.5)
    result = Simulation(ions, moves=[tmcmol.Regrow(TMC(0), "whole")], seed=1).run(ess=40_000)
    assert_agrees(result.observables["coulomb"], mean_coulomb(ions))


def test_two_like_ions_that_stick_follow_quadrature():
    """The waves undo what the first test sees, so it matters how the two tests share the ratio."""
    ions = scaled(two_ions(), np.array([1, -1]), depth=5)
    with pytest.warns(Notice, match="background"):
        result = Simulation(ions, moves=[tmcmol.Translate()], seed=1).run(ess=20_000)
    assert_agrees(result.observables["coulomb"], mean_coulomb(ions))


@pytest.mark.parametrize("name", ["water", "CO2"])
def test_a_body_has_no_favoured_orientation(name, instructions):
    frames = Simulation(tmcmol.molecule(name), moves=[tmcmol.Regrow(TMC(0))], seed=1).sample(20_000, 1)
    for bond in (frames[:, 1] - frames[:, 0], frames[:, 2] - frames[:, 1]):
        cosines = bond / np.linalg.norm(bond, axis=1, keepdims=True)
        for axis, (power, mean) in itertools.product(range(3), [(1, 0), (2, 1 / 3), (4, 1 / 5)]):
            assert_agrees(independent_mean(cosines[:, axis] ** power), mean)


@pytest.mark.parametrize("method", quick(METHODS, "tuned"))
def test_three_waters_follow_direct_sampling(method):
    water, rng = scaled(tmcmol.molecule("water", cutoff=CUTOFF), 0.55), np.random.default_rng(0)
    placed = [(water, scattered(water, CUBE, 30_000, rng)) for _ in range(3)]
    energies, coulomb = box_energy(placed, np.full(30_000, EDGE))
    moves = [tmcmol.Regrow(METHODS[method], "whole"), tmcmol.Rotate()]
    simulation = Simulation(tmcmol.pack(water, 3, cell=EDGE), moves=moves, seed=1)
    found = simulation.run(ess=10_000).observables["coulomb"]
    assert_agrees(found, weighted_mean(coulomb, boltzmann(energies)))
    assert found.mean < -15 * found.error
    atoms, held = simulation.system.potential.terms["rigid"]
    assert lengths(simulation.system.positions, atoms) == pytest.approx(held[:, 0], abs=1e-9)


@pytest.mark.long
def test_two_boxes_of_water_follow_direct_sampling():
    water, rng, rows = scaled(tmcmol.molecule("water", cutoff=CUTOFF), 0.6), np.random.default_rng(0), []
    edge, least = 15.0, (2 * CUTOFF) ** 3
    volumes = rng.uniform(least, 2 * edge**3 - least, 60_000)
    counts = rng.binomial(2, volumes / (2 * edge**3))
    for first in range(3):
        sizes, parts = volumes[counts == first], []
        for number, size in ((first, sizes), (2 - first, 2 * edge**3 - sizes)):
            edges = np.cbrt(size)
            placed = [
                (water, scattered(water, edges[:, None, None] * np.eye(3), len(size), rng))
                for _ in range(number)
            ]
            parts.append([number / size, np.full(len(size), number), size, box_energy(placed, edges)[0]])
        weights = boltzmann(parts[0][-1] + parts[1][-1])
        rows.append(np.vstack([np.where(parts[0][0] >= parts[1][0], *parts), weights]).T)
    *expected, weights = np.concatenate(rows).T
    ensemble = two_boxes(water, 2, edge, CBMC(3))
    ensemble.advance(200_000)
    ensemble.check_energy()
    for column, values in enumerate(expected):
        assert_agrees(
            estimate(ensemble.series, column, 10**6), weighted_mean(values, weights), f"column {column}"
        )


@pytest.mark.long
@pytest.mark.parametrize("name", ["water", "N2", "benzene"])
def test_a_test_particle_follows_direct_sampling(name):
    ions, rng = replace(two_ions(), fixed=(0,)), np.random.default_rng(0)
    ghost = tmcmol.molecule(name, cutoff=CUTOFF)
    ghost = replace(ghost, potential=replace(ghost.potential, tail_correction=False))
    simulation = Simulation(ions, moves=[tmcmol.Translate(), tmcmol.Widom(ghost)], seed=1)
    frames, x = simulation.sample(20_000, 30), scattered(ghost, CUBE, 20_000, rng)
    energies = table("cube").with_own_images(ghost.potential.charges, x)
    energies += table("cube").between(ghost.potential.charges, x, ions.potential.charges, frames)
    for ion in range(2):
        molecules = [(sites_of(ghost), x), (sites_of(ions)[:1], frames[:, ion, None])]
        energies += Pairs(tail=False).between(molecules, np.full(len(x), EDGE))
    mean, error = independent_mean(boltzmann(energies))
    assert_agrees(simulation.result().chemical_potential, Mean(-np.log(mean), error / mean))


@pytest.mark.parametrize(
    "name, method",
    [
        *(("CO2", "tuned"), ("Cc1ccccc1", "cbmc")),
        *(long(name, method) for name in ("N2", "benzene", "water") for method in ("tuned", "annealed", "B")),
    ],
)
def test_a_rigid_molecules_henry_coefficient_is_that_of_plain_insertion(name, method, model):
    pytest.importorskip("rdkit")
    host, guest = charged_host(SKEWED), tmcmol.molecule(name, forcefield=model)
    energies = in_host(
        host, table("skewed"), guest, scattered(guest, SKEWED, 30_000, np.random.default_rng(0))
    )
    found = tmcmol.adsorb(host, name, 300, forcefield=model, method=METHODS[method], ess=3000, seed=1)
    ratio, weights = (
        found.henry[name]._scaled(found.host.mass / 1e3 / host.get_volume() / density_at(1)),
        boltzmann(energies),
    )
    assert_agrees(ratio, independent_mean(weights))
    assert_agrees(found.enthalpy[name], weighted_mean((np.minimum(energies, 1) - KT) / KJ_PER_MOL, weights))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_polar_mixture_follows_direct_sampling(method, model, tmp_path, monkeypatch):
    monkeypatch.setattr(insertions, "EASY", 1.0)  # so that there are floors
    host, rng, dilute = charged_host(CUBE / 2), np.random.default_rng(0), (1.0, 0.5)
    guests = [scaled(tmcmol.molecule(name, forcefield=model), 0.55, 0.5) for name in ("water", "CO2")]
    pools, means, rows = [], [], []  # molecules are drawn as the host alone would hold them
    for guest, count in zip(guests, dilute, strict=True):
        x = scattered(guest, CUBE, 30_000, rng)
        factors = boltzmann(in_host(host, table("small cube"), guest, x))
        pools.append((guest, x, factors / factors.sum()))
        means.append(count / factors.mean())
    for counts, draws in Counter(map(tuple, rng.poisson(dilute, (15_000, 2)).tolist())).items():
        chosen = (pools[kind] for kind in np.repeat([0, 1], counts))
        placed = [(guest, x[rng.choice(len(x), draws, p=chances)]) for guest, x, chances in chosen]
        weights = boltzmann(box_energy(placed, np.full(draws, EDGE))[0])
        rows.append(np.column_stack([np.tile(counts, (draws, 1)), weights]))
    *counts, weights = np.concatenate(rows).T
    options = {"fractions": means, "forcefield": model, "method": METHODS[method], "ess": 5000, "seed": 1}
    fugacity = sum(means) / EDGE**3 / density_at(1)
    found = tmcmol.adsorb(host, guests, 300, fugacity_Pa=fugacity, trajectory=tmp_path / "a.xyz", **options)
    (point,) = found.points
    for each, own in zip(point.per_cell.values(), counts, strict=True):
        assert_agrees(each._scaled(8), weighted_mean(own, weights))
    assert {"swap", "identity swap"} <= {move.family for move in point.moves if move.accepted > 1000}


def mean_bend(stiffness, degrees):
    angles = np.linspace(0, np.pi, 2001)
    energies = BOLTZMANN * stiffness / 2 * (angles - np.radians(degrees)) ** 2
    return np.average(energies, weights=np.sin(angles) * np.exp(-energies / KT))


def mean_torsion(*c):
    energies = BOLTZMANN * torsion_energy(
        trappe_torsion(c)[None], np.linspace(-np.pi, np.pi, 720, endpoint=False)
    )
    return np.average(energies, weights=np.exp(-energies / KT))


@pytest.mark.parametrize("name", ["ethanol", long("OCCCO")])
def test_rigid_groups_in_a_flexible_molecule_follow_quadrature(name, model):
    """Without pairs, the bends and torsions of an unbranched chain are independent."""
    pytest.importorskip("rdkit")
    molecule = scaled(tmcmol.molecule(name, forcefield=model), 0, 0)
    molecule = replace(
        molecule, potential=replace(molecule.potential, terms={**molecule.potential.terms, "pair": ([], [])})
    )
    expected = mean_bend(50400, 109.47) + mean_torsion(0, 209.82, -29.17, 187.93)
    if name == "OCCCO":
        expected = 2 * (expected + mean_torsion(0, 176.62, -53.34, 769.93)) + mean_bend(62500, 114)
    gas, _ = weigh_ideal_gas(molecule, 300, 1)
    assert_agrees(Mean(gas.energy, gas.energy_error), expected, "inserted")
    assert gas.energy_error < 0.02 * expected
    assert_agrees(Simulation(molecule, seed=1).run(ess=3000).observables["energy"], expected, "regrown")


@pytest.mark.parametrize("name", ["ethanol", long("COCCOCCOCCOCCOCCOC")])
def test_the_running_sums_follow_every_move_and_resume(name, tmp_path):
    """A run ends by summing its energy afresh. The polyether slithers, and is too long to list its pairs."""
    box = tmcmol.pack(name, 8 if name != "ethanol" else 12, cell=17.0, cutoff=6)
    options = {"temperature_K": 600, "pressure_Pa": 2e7, "seed": 1, "warmup": 0}
    simulation = Simulation(box, **options)
    simulation.run(4000, checkpoint=tmp_path / "run.chk")
    resumed = Simulation.resume(tmp_path / "run.chk")
    result = simulation.run(4000)
    resumed.run(4000)
    assert (resumed.system.positions == simulation.system.positions).all()
    families = {move.family.split()[0] for move in result.moves if move.accepted}
    assert families >= {"end", "pivot", "volume", "reptation" if name != "ethanol" else "rotation"}


def test_rungs_trade_their_sums():
    result = Simulation(two_ions(), seed=1, tempering=[450.0]).run(ess=5000)
    assert_agrees(
        result.observables["coulomb"], Simulation(two_ions(), seed=2).run(ess=5000).observables["coulomb"]
    )
    assert result.tempering.round_trips > 10


@pytest.mark.long
def test_rigid_molecules_keep_their_shapes_in_a_liquid():
    names = ["CO2", "N2", "benzene", "water"]
    box = tmcmol.pack(names, [4] * 4, cell=15.0, cutoff=6)
    simulation = Simulation(box, 400, moves=[tmcmol.Regrow(CBMC(3)), tmcmol.Rotate()], seed=1, warmup=0)
    result = simulation.run(20_000)
    assert not result.doubts and result.observables["rg2"].error == 0
    for atoms, name in zip(box.topology.molecules, np.repeat(names, 4), strict=True):
        pair = tmcmol.molecule(name).positions, simulation.system.positions[atoms]
        built, moved = (np.linalg.svd(x - x.mean(axis=0))[1] for x in pair)
        assert moved == pytest.approx(built, abs=1e-4)


def test_a_charged_test_particle_adds_no_average():
    fluid = tmcmol.pack("methane", 4, cell=30.0)
    result = Simulation(fluid, moves=[tmcmol.Translate(), tmcmol.Widom("CO2")], seed=1).run(1000)
    assert set(result.observables) == {"energy", "lj"}


def test_where_a_hosts_charges_come_from(model, tmp_path):
    def charges(host, forcefield):
        parameters = load_forcefield(forcefield)
        return with_charges(framework(host, parameters), parameters).charges.tolist()

    header = "".join(
        f"_cell_length_{a} 9\n_cell_angle_{b} 90\n"
        for a, b in zip("abc", ("alpha", "beta", "gamma"), strict=True)
    )
    columns = "".join(f"_atom_site_{name}\n" for name in ("label", "fract_x", "fract_y", "fract_z", "charge"))
    atoms = "Si1 0 0 0 2.0\nO1 .2 0 0 -0.9\n"
    text = f"data_a\n{header}_symmetry_space_group_name_H-M 'P -1'\nloop_\n{columns}{atoms}"
    (path := tmp_path / "host.cif").write_text(text)
    assert charges(path, model) == [2.0, -0.9, -0.9]
    with pytest.warns(Notice, match="the charges of TraPPE-zeo replace those of host"):
        assert charges(path, "trappe-zeo") == [1.5, -0.75, -0.75]
    with pytest.warns(Notice, match="gives the host any charges"):
        assert charges(sparse_host(), model) == [0, 0]
    with pytest.warns(Notice, match="the unit cell of host has a net charge of 0.2 e"):
        tmcmol.adsorb(path, "N2", 300, forcefield=model, steps=100)
    path.write_text(text.replace("-0.9", "?"))
    with pytest.raises(InputError, match="site O1 has the charge"):
        charges(path, model)


@pytest.mark.filterwarnings("error::tmcmol.errors.Notice")
@pytest.mark.parametrize("name, pin", [("CO2", 0), ("CO2", 1), ("N2", 0), ("benzene", 0), ("water", 1)])
def test_a_body_turns_every_way_about_one_pin(name, pin):
    system = tmcmol.molecule(name, fixed=[pin])
    frames = Simulation(system, seed=1).sample(3000, 60)
    assert (frames[:, pin] == system.positions[pin]).all()
    for arm in np.moveaxis(np.delete(frames - frames[:, [pin]], pin, axis=1), 1, 0):
        for cosines in (arm / np.linalg.norm(arm, axis=1, keepdims=True)).T:
            assert_agrees(independent_mean(cosines**2), 1 / 3)


@pytest.mark.filterwarnings("error::tmcmol.errors.Notice")
def test_a_rigid_molecule_needs_no_local_moves():
    assert Simulation(tmcmol.molecule("benzene"), seed=1).run(10).steps == 10


def test_a_named_test_particle_takes_the_boxs_cutoff():
    box, moves = tmcmol.pack("methane", 2, cell=60.0, cutoff=7), [tmcmol.Translate(), tmcmol.Widom("N2")]
    result = Simulation(box, moves=moves, seed=1).run(5000)
    assert result.chemical_potential.mean == pytest.approx(0, abs=0.02)
