"""Double bridging: against exact samples of chains that do not meet, and in melts against other moves."""

from dataclasses import replace

import ase.io
import numpy as np
import pytest
from checks import (
    Mean,
    assert_agrees,
    assert_averages,
    averages_of,
    converge,
    evolve,
    hard_case,
    independent_mean,
    quick,
    reference_averages,
    regrowing,
)
from exact_samples import energies, keeps_stereo, measurements
from numpy_energy import rigid_error
from scipy.spatial.transform import Rotation

import tmcmol
from tmcmol import CBMC, TMC, InputError, LocalMoves, Regrow, Simulation
from tmcmol.builders import with_pair_range
from tmcmol.builders.boxes.joining import repeated
from tmcmol.cli import main
from tmcmol.units import G_PER_CM3
from tmcmol.warmup import warmup


@pytest.fixture(autouse=True)
def briefly_relaxed(monkeypatch):
    monkeypatch.setattr(warmup, "RELAXING_WORK", 1e8)


def polymer(*arguments, **options):
    pytest.importorskip("rdkit")
    return tmcmol.polymer(*arguments, **options)


def bridging_of(simulation):
    (group,) = (group for group in simulation._ensemble.groups if group.family == "bridging")
    return group


# A chain whose atoms meet no other chain's, the edge of a box, its chains, and the boxes that are tried.
IDEAL = {
    "beads": (lambda: tmcmol.bead_chain(19, bond=("harmonic", 6, 1), stiffness=1), 4.5, 6, 2500),
    "polyethylene": (lambda: with_pair_range(tmcmol.molecule("C30"), 4), 19, 40, 80),
    "self-bridging": (lambda: with_pair_range(tmcmol.molecule("C200"), 4), 19, 2, 800),
    "polypropylene": (lambda: polymer("polypropylene", 10, pair_range=4), 19, 40, 600),
    "PEO": (lambda: polymer("PEO", 10, pair_range=3), 19, 40, 200),
}


@pytest.mark.parametrize("name", quick(IDEAL, "beads", "polyethylene"))
def test_ideal_chains_stay_ideal(name):
    """Boxes of independent chains are exact samples, and must stay so."""
    build, edge, count, boxes = IDEAL[name]
    chain, rng = build(), np.random.default_rng(0)
    chain = replace(chain, potential=replace(chain.potential, cutoff=edge / 2.01))
    chains = Simulation(chain, 500 - 200 * (name == "beads"), seed=1).sample(count * boxes, 2 * len(chain))
    chains = chains[rng.permutation(len(chains))] @ Rotation.random(len(chains), rng).as_matrix()
    starts = (chains + edge * rng.random((len(chains), 1, 3))).reshape(boxes, -1, 3)
    box = replace(repeated(chain, count), positions=starts[0], cell=edge * np.eye(3))
    simulation = Simulation(
        box, 500 - 200 * (name == "beads"), moves=[Regrow(TMC(), "bridging")], seed=1, warmup=0
    )
    simulation.warm_up()
    ensemble, group, ends = simulation._ensemble, bridging_of(simulation), np.empty_like(starts)
    # With no threshold the count of partners always matters, and with high screens so do they.
    group.configure(group.fitted | {"threshold": 1e-9, "screens": group.fitted["screens"] + 2})
    for start, end in zip(starts, ends, strict=True):
        ensemble.state.place(start, box.cell)
        ensemble.engine.run(len(box) // 30 + 6)
        end[:] = ensemble.state.positions
    ensemble.check_energy()
    assert getattr(group.move, "reversals" if "self" in name else "swaps") > 100

    def measured(frames):
        x, length = frames.reshape(-1, len(chain), 3), len(group.chain.path)
        sizes = {
            n: ((x[:, n:length] - x[:, : length - n]) ** 2).sum(-1).mean(-1) for n in (3, 6, 12, length - 1)
        }
        return {
            key: values.reshape(boxes, count).sum(axis=1)
            for key, values in (energies(chain, x) | sizes).items()
        }

    before, after = measured(starts), measured(ends)
    for key in before:
        assert_agrees(independent_mean(after[key] - before[key]), 0, f"the change in {key}")
    assert keeps_stereo(chain, ends.reshape(-1, len(chain), 3)).all()


def thin_molecule(name):
    molecule = tmcmol.molecule("C1" + "C" * 59 + "1" if name == "ring" else "C60")
    return replace(molecule, potential=replace(molecule.potential, sigma=0.4 * molecule.potential.sigma))


def test_a_ring_keeps_its_energy_and_its_bonds_as_it_reverses_its_parts():
    moves = [Regrow(TMC(), "bridging", weight=1), LocalMoves(weight=3)]
    simulation = Simulation(thin_molecule("ring"), 1500, moves=moves, seed=1, warmup=0)
    simulation.warm_up()
    simulation._ensemble.advance(30_000)
    simulation._ensemble.check_energy()
    assert bridging_of(simulation).move.reversals > 5 and rigid_error(simulation.system) < 1e-8


@pytest.mark.long
@pytest.mark.parametrize("name", ["ring", "chain"])
def test_a_lone_molecule_keeps_equilibrium_as_it_reverses_its_parts(name):
    molecule = thin_molecule(name)
    moves = [Regrow(TMC(), "closure"), LocalMoves()] if name == "ring" else [LocalMoves()]
    starts = Simulation(molecule, 1500, moves=moves, seed=1).sample(1500, 40 if name == "ring" else 400)
    simulation = regrowing(replace(molecule, positions=starts[0]), TMC(), "bridging", temperature_K=1500)
    ends = evolve(simulation, starts, 40)
    simulation._ensemble.check_energy()
    assert bridging_of(simulation).move.reversals > 100 and rigid_error(simulation.system) < 1e-8
    before, after = measurements(molecule, starts), measurements(molecule, ends)
    for key in ("bend", "torsion", "rg2"):
        assert_agrees(independent_mean(after[key] - before[key]), 0, f"the change in {key}")


def kremer_grest(beads, chains, stiffness=0.0):
    chain = tmcmol.bead_chain(beads - 1, excluded_volume=1.0, stiffness=stiffness)
    return tmcmol.pack(chain, chains, density=0.85 / G_PER_CM3, temperature_K=300)


def thinned(system):
    """Its sites are smaller, so that bridges pass often."""
    return replace(system, potential=replace(system.potential, sigma=0.7 * system.potential.sigma))


MELTS = {
    "polyethylene": lambda: (thinned(tmcmol.pack("C24", 10, density=0.7, cutoff=9)), 500),
    "Kremer-Grest": lambda: (kremer_grest(24, 10, stiffness=1.5), 300),
    "PEO": lambda: (thinned(tmcmol.pack(polymer("PEO", 8), 12, density=0.9, cutoff=9)), 900),
    "polypropylene": lambda: (
        thinned(tmcmol.pack(polymer("polypropylene", 10), 10, density=0.7, cutoff=9)),
        900,
    ),
}


@pytest.mark.parametrize("name", quick(MELTS, "polyethylene", "Kremer-Grest", "PEO"))
def test_a_melt_keeps_its_energy_and_its_bonds(name):
    system, temperature = MELTS[name]()
    moves = [Regrow(CBMC(), "bridging", weight=1), LocalMoves(weight=3)]
    simulation = Simulation(system, temperature, moves=moves, seed=1, warmup=0)
    simulation.warm_up()
    simulation._ensemble.advance({"Kremer-Grest": 600_000, "polyethylene": 8000}.get(name, 24_000))
    assert bridging_of(simulation).move.swaps > 5
    assert simulation._ensemble.state.energy.potential == pytest.approx(
        tmcmol.energy(simulation.system)["total"], abs=1e-6
    )
    assert rigid_error(simulation.system) < 1e-8 and keeps_stereo(system, simulation.positions[None]).all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "pressure"), [("polyethylene", None), ("polyethylene", 3e7), ("Kremer-Grest", None)]
)
def test_a_small_melt_agrees_with_the_other_moves(name, pressure):
    system, temperature = MELTS[name]()
    system = replace(system, potential=replace(system.potential, cutoff=min(system.potential.cutoff, 6.5)))
    others = [Regrow(TMC(), "reptation", weight=4), LocalMoves(weight=4)]
    moves = [Regrow(TMC(), "bridging", weight=1), LocalMoves(weight=1), tmcmol.Translate(weight=0.1)]
    if name == "Kremer-Grest":  # at their full size, neither set of moves would mix in an hour
        system, moves = thinned(system), [*moves, Regrow(TMC(), "reptation", weight=0.15)]
    plain = Simulation(system, temperature, moves=others, pressure_Pa=pressure, seed=1)
    bridged = Simulation(system, temperature, moves=moves, pressure_Pa=pressure, seed=2)
    assert_averages(converge(bridged, 200, most=50_000), averages_of(converge(plain, 500, most=50_000)))


@pytest.mark.long
def test_the_c24_melt_follows_the_reference_when_bridging_does_most_of_the_work():
    system, temperature = hard_case("c24-melt")
    moves = [Regrow(TMC(), "bridging", weight=1), Regrow(TMC(), ["reptation", "closure"], weight=8)]
    simulation, expected = (
        Simulation(system, temperature, moves=moves, seed=1),
        reference_averages("c24-melt"),
    )
    assert_averages(converge(simulation, 60, list(expected), most=200_000), expected)
    group = bridging_of(simulation)
    assert group.move.work > 0.5 * sum(each.move.work for each in simulation._ensemble.groups)
    assert group.move.swaps > 200


@pytest.mark.long
@pytest.mark.parametrize(("beads", "ree2", "rg2"), [(50, 82.7, 13.3), (100, 163.8, 27.5)])
def test_kremer_grest_chains_follow_the_literature(beads, ree2, rg2):
    """Kremer and Grest, J. Chem. Phys. 92, 5057 (1990), whose figures are good to a few per cent."""
    result = converge(Simulation(kremer_grest(beads, 20), seed=1), 60, ["ree2", "rg2"], most=10**8)
    assert_averages(result, {"ree2": Mean(ree2, 0.015 * ree2), "rg2": Mean(rg2, 0.015 * rg2)})


def test_a_melt_is_not_reliable_until_its_largest_scale_has_mixed():
    system = tmcmol.pack(tmcmol.bead_chain(29), 10, cell=8.0, temperature_K=300)
    slow = Simulation(system, moves=[LocalMoves("displacement")], seed=1, warmup=0).run(150_000)
    assert "unmixed chains" in {doubt.problem for doubt in slow.doubts} and "largest scale" in slow.advice
    fast = Simulation(system, seed=1).run(150_000)
    assert fast.reliable and "R2(n)/n" in str(fast)
    assert_agrees(fast.observables["characteristic_ratio"], 1)


def test_packed_chains_have_the_size_of_a_melt_on_every_scale():
    """The reference is five nanoseconds of GROMACS. Its two largest scales are good to 7%."""
    x = tmcmol.pack("C100", 12, density=0.765).positions.reshape(12, 100, 3)
    for n, expected in {10: 4.48, 25: 7.0, 50: 8.7, 99: 9.5}.items():
        assert ((x[:, n:] - x[:, :-n]) ** 2).sum(-1).mean() / n / 1.54**2 == pytest.approx(expected, rel=0.15)


def test_a_short_melt_is_packed_at_its_size_too():
    x, expected = tmcmol.pack("C24", 60, density=0.68).positions, hard_case("c24-melt")[0].positions
    found, expected = (each.reshape(-1, 24, 3).var(axis=1).sum(axis=1).mean() for each in (x, expected))
    assert found == pytest.approx(expected, rel=0.12)


def test_stiff_chains_of_beads_are_packed_without_jamming():
    """At this stiffness, R2(n)/n of a long chain is near 2.7."""
    x = kremer_grest(100, 50, stiffness=1.5).positions.reshape(50, 100, 3)
    assert ((x[:, 30:] - x[:, :-30]) ** 2).sum(axis=-1).mean() / 30 == pytest.approx(2.7, rel=0.15)


def test_the_command_line_packs_beads_by_their_number_density(tmp_path):
    line = "run bead-chain --bonds 9 --excluded-volume 1 --count 20 --density 0.85 --steps 1 --warmup 0"
    assert main([*line.split(), "--method", "metropolis", "--export", str(tmp_path / "melt.extxyz")]) == 0
    assert 200 / ase.io.read(tmp_path / "melt.extxyz").get_volume() == pytest.approx(0.85)


def test_bridging_says_what_it_needs():
    with pytest.raises(InputError, match="a long, free chain or ring"):
        Simulation(tmcmol.molecule("C30", fixed=[0]), moves=[Regrow(TMC(), "bridging")]).run(10)
