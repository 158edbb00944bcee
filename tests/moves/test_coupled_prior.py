"""The moves with a coupled prior, each by itself against exact samples, and together against references."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from checks import (
    KT,
    Mean,
    assert_agrees,
    assert_averages,
    assert_keeps_equilibrium,
    averages_of,
    batch_mean,
    converge,
    independent_mean,
    quick,
    regrowing,
    softened,
    with_springs,
    with_terms,
)
from exact_samples import dihedrals, exact_samples, keeps_stereo, lengths

import tmcmol
from tmcmol import CBMC, TMC, InputError, LocalMoves, Simulation
from tmcmol.moves.families import segments
from tmcmol.priors.coupled import fit_tables
from tmcmol.units import PICONEWTON
from tmcmol.warmup import pieces


@pytest.fixture
def briefly_learned(monkeypatch):
    """The prior is spoilt, too. A poor one must be as exact as a good one, and it makes each term matter."""

    def spoilt(*arguments):
        tables, rng = fit_tables(*arguments), np.random.default_rng(0)
        for means in (table.means[0] for table in tables.values() if hasattr(table, "means")):
            means[..., 0] += 0.25 * means[..., 1] * rng.normal(size=means.shape[:-1])
            means[..., 1] *= np.exp(0.25 * rng.normal(size=means.shape[:-1]))
        for odds in (each for table in tables.values() for each in getattr(table, "odds", ())):
            odds *= np.exp(0.7 * rng.normal(size=odds.shape[-1]))
            odds /= odds.sum(axis=-1, keepdims=True)
        return tables

    for rounds in ("ROUNDS", "BRIEF_ROUNDS"):
        monkeypatch.setattr(pieces, rounds, ((100, 0.3), (400, 0.1)))
    monkeypatch.setattr(pieces, "fit_tables", spoilt)


def soft(name, bends=0.04, torsions=0.2, sigma=0.5):
    return softened(tmcmol.molecule(name), bends, torsions, sigma)


def charged(system):
    charges = 0.12 * np.cos(2.4 * np.arange(len(system)))
    potential = replace(system.potential, charges=charges, cutoff=np.inf)
    return with_springs(replace(system, potential=potential), 30_000)


CHAINS = {
    "methyl group": lambda: soft("4-methyloctane", torsions=0.1, sigma=0.01),
    "side chain": lambda: soft("4-ethylnonane"),
    "charges": lambda: charged(soft("4-methylnonane")),
    "double bond": lambda: with_terms(soft("decane"), cis_trans=([(3, 4, 5, 6)], [[-1.0]])),
    "unperturbed": lambda: tmcmol.builders.with_pair_range(soft("5-methyldecane"), 5),
}
# The chain, and its pins.
HELD = {
    "one pin a side": ("methyl group", (0, 7)),
    "two pins a side": ("methyl group", (0, 1, 6, 7)),
    "side chain": ("side chain", (0, 8)),
    "charges": ("charges", (0, 1, 8)),
    "double bond": ("double bond", (0, 9)),
    "unperturbed": ("unperturbed", (0, 9)),
}


@cache
def chain_and_samples(name):
    system = CHAINS[name]()
    # With fewer, the Jacobian of the methyl group's bend would not show.
    starts = exact_samples(system, 36_000 if name == "methyl group" else 2000)
    return replace(system, positions=starts[0]), starts


def assert_keeps_angles(system, starts, ends):
    for atoms in system.potential.terms["torsion"].atoms:
        after, before = (np.cos(dihedrals(x, atoms[None])) for x in (ends, starts))
        assert_agrees(independent_mean(after - before), 0, f"the torsion {atoms}")
    for atoms in system.potential.terms["bend"].atoms:
        after, before = (lengths(x, atoms[None, ::2]) for x in (ends, starts))
        assert_agrees(independent_mean(after - before), 0, f"the bend {atoms}")
    assert keeps_stereo(system, ends).all()


@pytest.mark.usefixtures("briefly_learned")
@pytest.mark.parametrize("name", quick(CHAINS, "methyl group", "side chain"))
def test_a_segment_keeps_equilibrium(name):
    system, starts = chain_and_samples(name)
    ends = assert_keeps_equilibrium(regrowing(system, CBMC(), "segment"), starts, moves_each=10)
    assert_keeps_angles(system, starts, ends)


@pytest.mark.usefixtures("briefly_learned")
@pytest.mark.parametrize("name", quick(HELD, "one pin a side"))
def test_rebridging_keeps_equilibrium(name):
    system, starts = chain_and_samples(HELD[name][0])
    starts = starts[:12_000]
    simulation = regrowing(replace(system, fixed=HELD[name][1]), TMC(), "rebridging")
    assert_keeps_angles(system, starts, assert_keeps_equilibrium(simulation, starts, moves_each=4))


@pytest.mark.long
@pytest.mark.usefixtures("briefly_learned")
def test_each_set_of_kernels_keeps_equilibrium(instructions):
    system, starts = chain_and_samples("methyl group")
    starts = starts[:12_000]
    assert_keeps_equilibrium(regrowing(replace(system, fixed=(0, 7)), TMC(), "rebridging"), starts, 8)


@pytest.mark.usefixtures("briefly_learned")
@pytest.mark.parametrize("kind", ["segment", "rebridging"])
def test_moves_under_a_force_keep_equilibrium(kind, monkeypatch):
    monkeypatch.setattr(segments, "SHIFTED_SIZES", (4,))
    system, force_pN = soft("decane"), 8.0
    free = exact_samples(system, 15_000)
    weights = np.exp(force_pN * PICONEWTON / KT * (free[:, 9, 2] - free[:, 0, 2]))
    starts = free[np.random.default_rng(1).random(len(free)) * weights.max() < weights]
    simulation = regrowing(replace(system, positions=starts[0]), TMC(), kind, force_pN=force_pN)
    ends = assert_keeps_equilibrium(simulation, starts, moves_each=10)
    assert_agrees(independent_mean((ends - starts)[:, [0, 9], 2] @ (-1, 1)), 0, "the change in extension")


def test_a_force_stretches_a_freely_jointed_chain_by_langevins_function():
    chain = tmcmol.bead_chain(6)
    chain = with_terms(chain, fene=([], []), rigid=(chain.topology.bonds, [[1.0]] * 6))
    result = converge(Simulation(chain, force_pN=2 * KT / PICONEWTON, seed=1), 4000, ["extension"])
    assert_averages(result, {"extension": 6 * (1 / np.tanh(2) - 1 / 2)})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tmcmol.pack("butane", 20, cell=30.0), "one chain"),
        (lambda: tmcmol.molecule("octane", fixed=[0, 7]), "pin one end at most"),
        (tmcmol.GaussianMixture, "not a model"),
    ],
)
def test_a_force_is_refused_where_it_has_no_meaning(build, message):
    with pytest.raises(InputError, match=message):
        Simulation(build(), force_pN=10).run(10)


def polypropylene(n, **options):
    """The chain that the references call PP(n)."""
    pytest.importorskip("rdkit")
    return tmcmol.polymer("polypropylene", n, tacticity="isotactic", ends=("C", "CC"), **options)


# From an independent program that grows weighted populations of TraPPE-UA chains.
REFERENCES = {
    "pinned polypropylene": (
        lambda: polypropylene(15, distance=20),
        300,
        {"rg2": Mean(52.2, 0.3), "trans": Mean(0.539, 0.002)},
    ),
    "unperturbed C100": (
        lambda: tmcmol.molecule("C100", pair_range=4),
        450,
        {"ree2": Mean(2006, 16), "rg2": Mean(298.7, 1.5), "trans": Mean(0.6615, 0.0003)},
    ),
    "unperturbed polypropylene": (
        lambda: polypropylene(30, pair_range=6),
        450,
        {"ree2": Mean(932, 14), "rg2": Mean(133.3, 1.3), "trans": Mean(0.531, 0.001)},
    ),
}


@pytest.mark.parametrize("name", quick(REFERENCES, "unperturbed C100"))
def test_polymers_follow_the_reference(name):
    build, temperature, expected = REFERENCES[name]
    system = build()
    simulation = Simulation(system, temperature, seed=1)
    result = converge(simulation, 1000, ["rg2"], most=5000)
    assert_averages(result, {key: value for key, value in expected.items() if key != "trans"})
    frames = simulation.sample(2000, result.steps // 2000)
    length = len(simulation._ensemble.assembly.species[0].backbone)
    torsions = dihedrals(frames, np.arange(length - 3)[:, None] + np.arange(4))
    assert_agrees(batch_mean((np.cos(torsions) < -0.5).mean(axis=1), 40), expected["trans"], "trans")
    assert keeps_stereo(system, frames).all()


@pytest.mark.long
@pytest.mark.parametrize("unit", ["polystyrene", "PMMA", "cis-polyisoprene"])
def test_all_atom_oligomers_agree_with_dynamics_alone(unit):
    """At 1,500 K, where dynamics crosses every barrier."""
    pytest.importorskip("radonpy")
    system, names = tmcmol.polymer(unit, 4, forcefield="gaff2"), ["energy", "ree2", "rg2", "trans_fraction"]
    moves = [tmcmol.Regrow(TMC(), "segment", weight=300), LocalMoves("hybrid", weight=1)]
    regrown = Simulation(system, 1500, moves=moves, seed=1)
    dynamics = converge(Simulation(system, 1500, moves=[LocalMoves("hybrid")], seed=2), 400, names)
    assert_averages(converge(regrown, 1000, names, most=20_000), averages_of(dynamics, names))
    assert keeps_stereo(system, regrown.sample(50, 100)).all()
