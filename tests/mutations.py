"""Check that the tests can see a broken sampler: `python tests/mutations.py [name ...]`.

Each mutation breaks one acceptance rule or energy in a temporary copy of the project. The tests
named beside it must pass before that, and fail on an assertion after it. This needs a C compiler.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Mutation(NamedTuple):
    path: str  # within the package
    old: str
    new: str
    test: str


FLEX = "moves/test_flex.py::test_a_soft_ring_by_this_move_alone_agrees_with_direct_sampling"
TEMPERING = "ensembles/test_tempering.py::"
FIELDS, EXCHANGES = "moves/test_surrogate_moves.py::", "ensembles/test_exchanges.py::"
CHARGES = "ensembles/test_charges.py::"
POISSON = EXCHANGES + "test_an_ideal_gas_has_a_poisson_count[cbmc]"
FLAT = "ensembles/test_flat_histogram.py::test_each_step_is_that_of_direct_sampling"
TWO_BOXES = EXCHANGES + "test_two_boxes_follow_direct_sampling[ethane]"
POLYMERS = "moves/test_coupled_prior.py::"
SEGMENT = POLYMERS + "test_a_segment_keeps_equilibrium[methyl group]"
REBRIDGING = POLYMERS + "test_rebridging_keeps_equilibrium[one pin a side]"
MELTS = "moves/test_bridging.py::"
BEADS, BRIDGES = (MELTS + f"test_ideal_chains_stay_ideal[{name}]" for name in ("beads", "polyethylene"))
NESTED = "moves/test_nested.py::test_two_ions_follow_quadrature[portable-4.5]"
MUTATIONS = {
    "closure-jacobian": Mutation(
        "_core/kernels/other_priors.pxi",
        "constant = gap / (2 * M_PI)",
        "constant = 1 / (2 * M_PI)",
        "moves/test_fixed_ends.py::test_the_closure_carries_its_jacobian",
    ),
    "radial-measure": Mutation(
        "_core/kernels/branch_prior.pxi",
        "return -2.0 * v_log(length)",
        "return splat(0.0)",
        "moves/test_molecules.py::test_springs_without_pairs_leave_the_angles_as_they_were",
    ),
    "retrace": Mutation(
        "_core/moves/regrowth.pyx",
        "conclude(backward - forward + self.log_pass(current)",
        "conclude(-forward + self.log_pass(current)",
        "moves/test_molecules.py::test_reference_averages_on_each_set_of_kernels",
    ),
    "screen": Mutation(
        "_core/moves/regrowth.pyx",
        " + self.log_pass(current) - self.log_pass(log_weight))",
        ")",
        "moves/test_fixed_ends.py::test_a_high_screen_leaves_the_averages_as_they_were",
    ),
    "retrace-from-the-trial": Mutation(
        "_core/stages/atoms.pyx",
        "self.in_trial = trial",
        "self.in_trial = trial\n        self.molecule = self.state.coordinates.view(True)",
        "moves/test_molecules.py::test_reference_averages_on_each_set_of_kernels",
    ),
    "order-of-undoing": Mutation(
        "_core/generators/paper_chains.pyx",
        "for i in reversed(range(self.n)):\n            step = steps",
        "for i in range(self.n):\n            step = steps",
        "core/test_generators.py::test_algorithm_b_sums_all_paths_of_rotations_that_do_not_commute",
    ),
    "algorithm-a-direction": Mutation(
        "_core/generators/paper_chains.pyx",
        "stage.step_width, not taken,",
        "stage.step_width, True,",
        "moves/test_paper.py::test_every_variant_keeps_the_mixture",
    ),
    "restart-start": Mutation(
        "_core/generators/paper_chains.pyx",
        "log_q[0] -= self.level(0)[leaf]",
        "pass",
        "moves/test_paper.py::test_every_variant_keeps_the_mixture",
    ),
    "cbmc-current-trial": Mutation(
        "_core/generators/base.pyx",
        "stage.log_prior(one_point(point), self.prior)",
        "pass",
        "moves/test_molecules.py::test_reference_averages_on_each_set_of_kernels",
    ),
    "grid-prior-sum": Mutation(
        "_core/generators/base.pyx",
        "NULL) - log_prior_sum",
        "NULL)",
        "moves/test_molecules.py::test_impropers_and_torsions_without_mirror_symmetry",
    ),
    "annealing-order": Mutation(
        "_core/generators/annealed_chain.pyx",
        "self.advance(stage, self.levels[i + 1])",
        "self.advance(stage, self.levels[i])",
        "moves/test_paper.py::test_every_variant_keeps_the_mixture",
    ),
    "kinetic-energy": Mutation(
        "_core/generators/annealed_chain.pyx",
        "        return loss",
        "        return 0",
        "moves/test_bead_chains.py::test_the_harmonic_chain_follows_its_closed_forms",
    ),
    "lopsided-shifts": Mutation(
        "_core/moves/rigid.pyx",
        "offset = self.step * symmetric(self.state.runtime)",
        "offset = self.step * (0.1 + symmetric(self.state.runtime))",
        "core/test_generators.py::test_each_local_move_keeps_equilibrium",
    ),
    "volume-factor": Mutation(
        "_core/moves/rigid.pyx",
        "(molecules + 1) * change",
        "molecules * change",
        "ensembles/test_liquids.py::test_an_ideal_gas_at_constant_pressure[butane]",
    ),
    "cell-list-wrap": Mutation(
        "_core/state/cells.pyx",
        "i % self.shape[axis]",
        "max(i - self.shape[axis], 0) % self.shape[axis]",
        "core/test_kernels.py::test_energies_match_numpy",
    ),
    "widom-tail": Mutation(
        "ensembles/report.py",
        "beta * tail / volume",
        "beta * 0 / volume",
        "ensembles/test_liquids.py::test_widom_insertion_agrees_with_plain_insertion",
    ),
    "collective-determinant": Mutation(
        "_core/kernels/closure/kinematics.pxi",
        "return v_abs(determinant)",
        "return splat(1)",
        "moves/test_closure.py::test_pinned_alkanes_follow_the_reference",
    ),
    "collective-retrace": Mutation(
        "_core/generators/collective_chain.pyx",
        "log_wells + current.log_estimate - self.log_exact(window, CURRENT)",
        "log_wells + current.log_estimate - self.log_exact(window, CHOSEN)",
        "moves/test_closure.py::test_pinned_alkanes_follow_the_reference",
    ),
    "collective-way-back": Mutation(
        "_core/generators/collective_chain.pyx",
        "self.strays += 1\n                return False",
        "self.strays += 1",
        "moves/test_closure.py::test_a_state_that_the_steps_do_not_lead_back_to_stays",
    ),
    "collective-choice": Mutation(
        "_core/generators/collective_chain.pyx",
        "(1 + (others - chosen_weight)) < others",
        "0 < others",
        "moves/test_closure.py::test_pinned_alkanes_follow_the_reference",
    ),
    "collective-sines": Mutation(
        "_core/generators/collective_chain.pyx",
        "volume *= (<double*>self.exact.sine)[row * EXACT_LANES + slot]",
        "pass",
        "moves/test_closure.py::test_the_closure_alone_keeps_equilibrium[limp]",
    ),
    "collective-lengths": Mutation(
        "_core/generators/collective_chain.pyx",
        "volume *= length * length",
        "pass",
        "moves/test_closure.py::test_the_closure_alone_keeps_equilibrium[springs]",
    ),
    "reptation-retrace": Mutation(
        "_core/moves/reptation.pyx",
        "self.regrow(<Plan>ahead, <Plan>behind)",
        "self.regrow(<Plan>ahead, <Plan>ahead)",
        "moves/test_reptation.py::test_dodecane_follows_the_reference",
    ),
    "reptation-heading": Mutation(
        "_core/moves/reptation.pyx",
        "if not accepted:",
        "if not accepted and heading:",
        "moves/test_reptation.py::test_dodecane_follows_the_reference",
    ),
    "second-test": Mutation(
        "_core/moves/regrowth.pyx",
        "backward - forward - (log_weight - current))",
        "backward - forward)",
        "core/test_screens.py::test_two_tests_give_the_averages_of_one",
    ),
    "clash-screen": Mutation(
        "_core/state/configuration.pyx",
        "log_hastings = self.beta * self.pairs.clashes",
        "pass",
        "core/test_screens.py::test_screening_a_pivots_clashes_keeps_the_averages[32-20-10000]",
    ),
    "rough-bound": Mutation(
        "_core/energy/pairs.pyx",
        "side * ENERGY_SLACK",
        "-100 * side * ENERGY_SLACK",
        "core/test_screens.py::test_the_single_precision_bound_changes_no_decision",
    ),
    "flex-metric": Mutation("_core/moves/flex.pyx", "log(product)", "0", FLEX + "[square]"),
    "flex-reverse-density": Mutation(
        "_core/moves/flex.pyx", "(forward - backward) / (2 * self.step * self.step)", "0", FLEX + "[taut]"
    ),
    "flex-way-back": Mutation(
        "_core/moves/flex.pyx",
        "&self.there, step, back):\n            return False",
        "&self.there, step, back):\n            return True",
        FLEX + "[square]",
    ),
    "swap-sign": Mutation(
        "ensembles/tempering.py",
        "(cold.state.beta - hot.state.beta)",
        "(hot.state.beta - cold.state.beta)",
        TEMPERING + "test_a_pinned_chain_gets_an_even_ladder_and_its_exact_energy",
    ),
    "swap-always": Mutation(
        "ensembles/tempering.py",
        "math.exp(min(log_ratio, 0))",
        "1",
        TEMPERING + "test_tempering_crosses_a_barrier_that_the_moves_cannot",
    ),
    "swap-pressure": Mutation(
        "ensembles/tempering.py",
        "found + pressure *",
        "found + 0 *",
        TEMPERING + "test_an_ideal_gas_at_a_pressure",
    ),
    "swap-calculator": Mutation(
        "_core/energy/total.pyx",
        " if self.calculator is None else self.calculator_energy",
        "",
        TEMPERING + "test_a_calculator_judges_the_swaps",
    ),
    "hybrid-momenta": Mutation(
        "_core/moves/hybrid.pyx",
        "(kinetic - self.dynamics.kinetic())",
        "0",
        FIELDS + "test_hybrid_moves_keep_equilibrium[portable]",
    ),
    "annealed-jump": Mutation(
        "_core/moves/annealing.pyx",
        "(jump + kinetic",
        "(kinetic",
        FIELDS + "test_the_annealed_chain_keeps_equilibrium[plain]",
    ),
    "rotamer-prior": Mutation(
        "_core/stages/rotamer.pyx",
        "out[j] += weigh_wells(",
        "out[j] += 0 * weigh_wells(",
        FIELDS + "test_side_chains_keep_equilibrium[plain-generator0]",
    ),
    "insertion-count": Mutation(
        "_core/moves/exchanges.pyx", "log(count + 1)):", "log(max(count, 1))):", POISSON
    ),
    "flat-count": Mutation("_core/moves/exchanges.pyx", "log_ratio = log(count) -", "log_ratio = -", FLAT),
    "flat-chance": Mutation(
        "_core/moves/exchanges.pyx", "+ self.reference_of[count])", "+ self.activity_of[count] + 0.2)", FLAT
    ),
    "flat-failures": Mutation(
        "_core/moves/exchanges.pyx",
        "row[<int>INSERTIONS] += 1",
        "row[<int>INSERTIONS] += isfinite(log_ratio)",
        FLAT,
    ),
    "map-density": Mutation(
        "_core/stages/insertion.pyx", "self.map.log_density(r) -", "0.5 * self.map.log_density(r) -", FLAT
    ),
    "ideal-gas-weight": Mutation("ensembles/grand_canonical.py", "[gas.log_weight for", "[0 for", POISSON),
    "identity-count": Mutation(
        "_core/moves/exchanges.pyx", "log(old.kind.count / (new.kind.count + 1.0))", "0", POISSON
    ),
    "stage-floors": Mutation(
        "_core/moves/insertion.pyx",
        "return log_q + log_chance",
        "return log_q",
        EXCHANGES + "test_a_mixture_follows_direct_sampling[crossed-grid]",
    ),
    "guest-annealing-path": Mutation(
        "_core/moves/guest_annealing.pyx",
        "return gains if inward else -gains",
        "return 0",
        EXCHANGES + "test_a_chains_henry_coefficient_is_that_of_plain_insertion[annealed]",
    ),
    "transfer-count": Mutation(
        "_core/moves/exchanges.pyx", "(target.kind.count + 1.0)", "max(target.kind.count, 1.0)", TWO_BOXES
    ),
    "gibbs-volume": Mutation(
        "_core/moves/exchanges.pyx", "(kind.count + 1) * log", "kind.count * log", TWO_BOXES
    ),
    "long-range-acceptance": Mutation(
        "_core/state/configuration.pyx",
        "within - self.beta * self.energy.correct(True, True)",
        "within - 0 * self.energy.correct(True, True)",
        CHARGES + "test_two_ions_follow_quadrature[metropolis]",
    ),
    "long-range-leeway": Mutation(
        "_core/state/configuration.pyx",
        "fmax(fmin(log_ratio, LEEWAY), -LEEWAY)",
        "fmax(fmin(log_ratio, 0), -LEEWAY)",
        CHARGES + "test_two_like_ions_that_stick_follow_quadrature",
    ),
    "long-range-test-particle": Mutation(
        "_core/moves/regrowth.pyx",
        "energy += self.state.energy.correct(False, True)",
        "pass",
        CHARGES + "test_a_test_particle_follows_direct_sampling[water]",
    ),
    "uncut-charges": Mutation(
        "systems/system.py",
        "if only_steer or self.potential.cuts_charges else",
        "if True else",
        "ensembles/test_uncut_charges.py",
    ),
    "bias": Mutation(
        "_core/state/configuration.pyx",
        "self.passes_again(bias[0] - self.energy.bias_energy)",
        "self.passes_again(bias[0])",
        "runs/test_own_code.py::test_butane_under_a_bias_follows_quadrature",
    ),
    "ewald-self-energy": Mutation(
        "_core/energy/ewald.pyx",
        "0.5 * M_2_SQRTPI",
        "0.49 * M_2_SQRTPI",
        "core/test_ewald.py::test_a_net_charge_gets_a_background_and_a_notice",
    ),
    "body-orientations": Mutation(
        "_core/stages/body.pyx",
        "read_point(points, i, 4, turn)",
        "read_point(points, i, 4, turn)\n            turn[3] *= 3",
        CHARGES + "test_a_body_has_no_favoured_orientation",
    ),
    "coupled-jacobian": Mutation(
        "_core/generators/coupled_chain.pyx", "log(volume / determinant)", "log(volume)", REBRIDGING
    ),
    "coupled-noise": Mutation(
        "_core/generators/coupled_chain.pyx", "0.5 * value_in(", "0.4 * value_in(", SEGMENT
    ),
    "coupled-spreads": Mutation("_core/generators/coupled_chain.pyx", " * trials.spreads[lane]", "", SEGMENT),
    "coupled-bend-measure": Mutation(
        "_core/kernels/coupled/prior.pxi", "volume = volume * (<vec*>trials.lanes.sine)[row]", "pass", SEGMENT
    ),
    "coupled-side-measure": Mutation(
        "_core/kernels/coupled/prior.pxi", "volume = volume * sine[0]", "pass", SEGMENT
    ),
    "coupled-odds": Mutation("_core/generators/patterns.pyx", " / self.chances[side][pattern]", "", SEGMENT),
    "coupled-closing-chance": Mutation(
        "_core/generators/patterns.pyx",
        "weight / self.pool.scores[picks[0] * self.pool.count + picks[1]]",
        "weight",
        REBRIDGING,
    ),
    "coupled-side-wells": Mutation(
        "_core/generators/coupled_chain.pyx",
        "offers[lane] /= draw_well(",
        "draw_well(",
        POLYMERS + "test_a_segment_keeps_equilibrium[side chain]",
    ),
    "coupled-choice": Mutation(
        "_core/generators/coupled_chain.pyx",
        "(1 + (others - chosen_weight)) < others",
        "1e-9 < others",
        SEGMENT,
    ),
    "coupled-memory": Mutation(
        "_core/generators/coupled_chain.pyx", "sqrt(1 - self.memory)", "1 - self.memory", SEGMENT
    ),
    "bridging-partners": Mutation(
        "_core/moves/bridging.pyx",
        "log(fmax(found, self.threshold) / fmax(found_back, self.threshold))",
        "0",
        BEADS,
    ),
    "bridging-choice": Mutation(
        "_core/moves/bridging.pyx", "self.partners.weight_of_gaps(&self.swap) / self.swap.weight", "1", BEADS
    ),
    "bridging-weight": Mutation(
        "_core/generators/coupled_chain.pyx",
        "return largest + log(total) if",
        "return self.kept_estimate if",
        BRIDGES,
    ),
    "bridging-screen": Mutation(
        "_core/moves/bridging.pyx",
        "log_ratio += fmax(log_weight, self.screen_of[self.gaps[<int>NEW][side].size])",
        "log_ratio += log_weight",
        BEADS,
    ),
    "bridging-between": Mutation(
        "_core/moves/bridging.pyx",
        " - between[j]",
        "",
        MELTS + "test_a_melt_keeps_its_energy_and_its_bonds[polyethylene]",
    ),
    "nested-rough-energy": Mutation(
        "_core/moves/nested.pyx",
        "conclude(self.state.beta * (pose.energy - first))",
        "conclude(0)",
        NESTED,
    ),
    "nested-anchor": Mutation(
        "_core/moves/nested.pyx",
        "pose.centre[d] = self.leeway * symmetric(self.state.runtime)",
        "pose.centre[d] = 0",
        NESTED,
    ),
    "force": Mutation(
        "planning/assembly.py",
        "*ends, force)]",
        "*ends, 0.8 * force)]",
        POLYMERS + "test_a_force_stretches_a_freely_jointed_chain_by_langevins_function",
    ),
    "autocorrelation": Mutation(
        "analysis/estimates.py",
        "2 * pairs.sum(axis=-1)",
        "pairs.sum(axis=-1)",
        "analysis/test_estimates.py::test_errors_are_calibrated_on_autoregressive_series",
    ),
}


def outdated(mutations):
    return [
        name
        for name, mutation in mutations.items()
        if (ROOT / "tmcmol" / mutation.path).read_text().count(mutation.old) != 1
    ]


def run(tree, *arguments):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.run(
        [sys.executable, *arguments], cwd=tree, env=environment, capture_output=True, text=True
    )


def build(tree):
    """Cython and setuptools skip what has not changed."""
    done = run(tree, "setup.py", "build_ext", "--inplace")
    if done.returncode:
        sys.exit(f"the build failed:\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}")


def run_tests(tree, *names):
    return run(tree, "-m", "pytest", "-qx", "-m", "", "--tb=line", *(f"tests/{name}" for name in names))


def is_caught(tree, mutation):
    path = tree / "tmcmol" / mutation.path
    original = path.read_text()
    path.write_text(original.replace(mutation.old, mutation.new))
    build(tree)
    done = run_tests(tree, mutation.test)
    path.write_text(original)
    return done.returncode == 1 and "assert" in done.stdout.lower()


def main(names):
    if unknown := set(names) - set(MUTATIONS):
        sys.exit(f"unknown mutation {', '.join(sorted(unknown))}: choose from {', '.join(MUTATIONS)}")
    chosen = {name: MUTATIONS[name] for name in names or MUTATIONS}
    if stale := outdated(chosen):
        sys.exit(f"the text to replace does not occur exactly once for {', '.join(stale)}")
    with tempfile.TemporaryDirectory() as directory:
        tree = Path(directory) / "project"
        shutil.copytree(ROOT, tree, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        build(tree)
        if (done := run_tests(tree, *{mutation.test for mutation in chosen.values()})).returncode:
            sys.exit(f"these tests fail with no mutation:\n{done.stdout[-4000:]}")
        missed = []
        for name, mutation in chosen.items():
            if not is_caught(tree, mutation):
                missed.append(name)
            print(f"{'MISSED' if name in missed else 'caught'}  {name}", flush=True)
    sys.exit(f"the tests missed {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
