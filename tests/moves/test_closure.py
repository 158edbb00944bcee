"""The collective closure, against exact samples, reference figures and plain Metropolis."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from checks import (
    assert_averages,
    assert_keeps_equilibrium,
    averages_of,
    converge,
    evolve,
    hard_case,
    long,
    metropolis,
    pinned_alkane,
    quick,
    reference_averages,
    regrowing,
    skeleton,
    softened,
    with_springs,
    with_terms,
)
from exact_samples import exact_samples, keeps_stereo, lengths
from numpy_energy import rigid_error

import tmcmol
from tmcmol import CBMC, TMC, InputError, LocalMoves, Regrow, Simulation
from tmcmol.moves.choices import Choice


def closing(system, temperature_K=300, seed=1):
    """The closure, with only local moves beside it."""
    return Simulation(system, temperature_K, moves=[Regrow(TMC(), "closure"), LocalMoves()], seed=seed)


def assert_holds_constraints(simulation, start):
    pins = list(start.fixed)
    assert (simulation.positions[pins] == start.positions[pins]).all()
    assert rigid_error(simulation.system) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize(
    "name, ess",
    [("c20-pinned", 4000), ("c20-pinned", 100_000), ("c50-pinned", 20_000), ("c24-ring", 10_000)],
)
def test_hard_cases_follow_the_reference(name, ess):
    system, temperature = hard_case(name)
    simulation, expected = closing(system, temperature), reference_averages(name)
    assert_averages(converge(simulation, ess, list(expected), most=10_000), expected)
    assert_holds_constraints(simulation, system)


@pytest.mark.long
def test_a_folded_start_and_a_stretched_one_agree():
    system, temperature = hard_case("c50-pinned")
    cold = Simulation(system, 150, seed=2)
    frames = cold.sample(200, 200)
    folded = replace(system, positions=frames[frames.var(axis=1).sum(axis=1).argmin()])
    expected = reference_averages("c50-pinned")
    assert folded.positions.var(axis=0).sum() < 0.9 * expected["rg2"].mean
    assert_averages(converge(closing(folded, temperature), 5000, list(expected)), expected)


@pytest.mark.parametrize(
    "name, ess", [("octane", 2000), ("dodecane", 4000), long("octane", 50_000), long("dodecane", 50_000)]
)
def test_pinned_alkanes_follow_the_reference(name, ess):
    system = pinned_alkane(name)
    simulation = closing(system)
    assert_averages(converge(simulation, ess), reference_averages(f"{name}-pinned"))
    assert_holds_constraints(simulation, system)


@pytest.mark.long
def test_each_set_of_kernels_follows_the_reference(instructions):
    result = converge(regrowing(pinned_alkane("dodecane"), TMC(), "closure"), 1000)
    assert_averages(result, reference_averages("dodecane-pinned"))


@pytest.mark.long
def test_rigid_bonds_do_not_drift():
    system = pinned_alkane("dodecane")
    simulation = regrowing(system, TMC(), "closure")
    simulation.run(2_000_000)
    assert_holds_constraints(simulation, system)


def with_double_bond(system, *atoms):
    return with_terms(system, cis_trans=([atoms], [[-1.0]]))


def soft(name, **options):
    return softened(tmcmol.molecule(name), **options)


# The molecule, and its pins.
CHAINS = {
    "one pin a side": (lambda: soft("octane"), (0, 7)),
    "two pins a side": (lambda: soft("nonane"), (0, 1, 7, 8)),
    "three pins and one": (lambda: soft("nonane"), (0, 1, 2, 8)),
    "no pins": (lambda: soft("nonane"), ()),
    "limp": (lambda: soft("heptane", bends=0.004, torsions=0.01, sigma=0.01), (0, 6)),
    "springs": (lambda: with_springs(soft("heptane")), (0, 6)),
    "some springs": (lambda: with_springs(soft("octane"), only=[1, 4]), (0, 1, 7)),
    "stereocentres": (lambda: soft("3,4-dimethylheptane", bends=0.01, torsions=0.1, sigma=0.5), (0, 6)),
    "side chain": (lambda: soft("4-propylnonane", bends=0.02, torsions=0.1, sigma=0.5), (0, 8)),
    "double bond": (lambda: with_double_bond(soft("octane"), 2, 3, 4, 5), (0, 1, 7)),
    "stiff beads": (lambda: tmcmol.bead_chain(9, stiffness=6, excluded_volume=1.0), (0, 9)),
}


@cache
def chain_and_samples(name):
    build, pins = CHAINS[name]
    system = build()
    starts = exact_samples(system, 3000)
    return replace(system, positions=starts[0], fixed=pins), starts


@pytest.mark.parametrize("name", quick(CHAINS, "limp", "springs"))
def test_the_closure_alone_keeps_equilibrium(name):
    system, starts = chain_and_samples(name)
    ends = assert_keeps_equilibrium(regrowing(system, TMC(), "closure"), starts, moves_each=6)
    assert keeps_stereo(system, ends).all()
    atoms, rigid = system.potential.terms["rigid"]
    assert abs(lengths(ends, atoms) - rigid[:, 0]).max(initial=0) < 1e-9
    if system.fixed:  # every atom between the pins is within its reach
        moved = (ends != starts).any(axis=2).mean(axis=0)
        assert (np.delete(moved, system.fixed) > 0.3).all()


@pytest.mark.long
@pytest.mark.parametrize("patterns, trials", [(8, 8), (8, 32), (64, 8)])
def test_any_number_of_patterns_and_trials_keeps_equilibrium(patterns, trials):
    system, starts = chain_and_samples("two pins a side")
    simulation = regrowing(system, TMC(), "closure")
    simulation.warm_up()
    for group in simulation._ensemble.groups:
        group.use({"window": Choice("collective", patterns, trials=trials)})
    assert_keeps_equilibrium(simulation, starts, moves_each=6)


@pytest.mark.long
def test_a_state_that_the_steps_do_not_lead_back_to_stays():
    """Few atoms, far from their wells, can close a gap in several ways. The steps find only one, and a move
    that left the others would drain them. That is too rare in equilibrium for an average to show it."""
    system = soft("heptane", torsions=0.01, sigma=0.01)
    starts = exact_samples(soft("heptane", bends=0.004, torsions=0.01, sigma=0.01), 30_000)
    simulation = regrowing(replace(system, fixed=(0, 1, 5, 6)), TMC(), "closure")
    simulation.warm_up()
    (group,), chain = simulation._ensemble.groups, Choice("collective", 16, trials=8).compile()
    group.use(group.choices, {"window": chain})
    for start in starts:
        before = chain.strays
        (end,) = evolve(simulation, start[None], 1)
        assert chain.strays == before or (end == start).all()
    assert chain.strays > 5


RINGS = {
    "a ring in the backbone": ("CCCCC1CCC(CC1)CCCC", (0, 13)),
    "a ring as a side group": ("CCCCC(C1CCCC1)CCCC", (0, 13)),
    "fused rings in the backbone": ("CCCC1CC2CC(CC12)CCC", (0, 12)),
    "a ring in a macrocycle": ("C1CCCCC2CCC(CC2)CCC1", ()),
    "a macrocycle with side groups": ("CC1CCCC(CC)CCCCC1", ()),
    "a pinned macrocycle": ("C1CCCCCCCCCC1", (0,)),
}


@pytest.mark.long
@pytest.mark.parametrize("name", RINGS)
def test_rings_agree_with_plain_metropolis(name, tmp_path):
    smiles, pins = RINGS[name]
    system = softened(skeleton(smiles, tmp_path), bends=0.3, torsions=1, sigma=0.7)
    system = replace(system, positions=metropolis(system).sample(1, 20_000)[0], fixed=pins)
    names = ["bond", "bend", "torsion", "lj", "rg2"]
    expected = averages_of(converge(metropolis(system), 1000, names, most=20_000), names)
    moves = [Regrow(TMC(), "closure", weight=1), LocalMoves(weight=4)]
    result = converge(Simulation(system, moves=moves, seed=1), 1500, names, most=20_000)
    assert sum(move.accepted for move in result.moves if "closure" in move.name) > 3000
    assert_averages(result, expected)


@pytest.mark.long
def test_a_ring_in_the_backbone_keeps_its_shape(tmp_path):
    system = skeleton("CCCCC1CCC(CC1)CCCC", tmp_path)
    system = replace(system, positions=metropolis(system).sample(1, 20_000)[0], fixed=(0, 13))
    frames = regrowing(system, TMC(), "closure").sample(200, 20)
    assert np.ptp(frames[:, 5], axis=0).min() > 1
    assert (
        np.ptp(lengths(frames, np.array([(a, b) for a in range(4, 10) for b in range(4, 10)])), axis=0).max()
        < 1e-9
    )
    assert np.ptp(np.linalg.det(frames[:, 5:8] - frames[:, 4:5])) < 1e-9


def commonest_move(simulation):
    simulation.warm_up()  # a short run's own warm-up would compare no mixes
    return max(simulation.run(3000).moves, key=lambda move: move.attempts).name


@pytest.mark.long
def test_the_race_finds_the_whole_closure():
    assert commonest_move(Simulation(hard_case("c20-pinned")[0], seed=1)) == "closure regrowth (14)"


@pytest.mark.long
def test_the_default_needs_no_guides_and_stores_little(tmp_path):
    result = Simulation(*hard_case("c50-pinned"), seed=1).run(1000, checkpoint=tmp_path / "run.chk")
    assert {move.family for move in result.moves if "regrowth" in move.name} == {"closure regrowth"}
    assert (tmp_path / "run.chk").stat().st_size < 5e6


@pytest.mark.long
def test_cbmc_gets_the_same_planner():
    assert commonest_move(regrowing(hard_case("c20-pinned")[0], CBMC())) == "whole regrowth"


def test_another_generator_is_refused():
    with pytest.raises(InputError, match=r"closure takes TMC\(\), not CBMC"):
        Regrow(CBMC(), "closure")
