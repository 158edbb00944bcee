"""Time RASPA3's CBMC regrowth of TraPPE-UA alkanes, and print one JSON object.

    pip install numpy raspalib==3.1.0
    python benchmarks/peers/raspa3.py octane 20000
    python benchmarks/peers/raspa3.py butane 20000 --liquid --partial

RASPA3 runs with its default numbers of trials. Only its Monte Carlo cycles are timed, and every run
checks its energy against alkanes.py.

Version 3.1.0 is a peer for speed only. Its retrace gives every trial the old Lennard-Jones energy,
which biases molecules with five or more backbone sites (mended upstream in commit f77bebb0).
"""

import argparse
import json
import sys
import time
from typing import Any

import numpy as np
from alkanes import MASS, MOLECULES, TEMPERATURE, Alkane
from raspa3_system import KELVIN, make_system, raspalib
from summary import CHAINS, FEWEST_MOVES, Chain, mean_and_error, summarise

WHOLE, PARTIAL = "reinsertion_cbmc", "partial_reinsertion_cbmc"
ISOLATED_BOX = 100.0

LIQUID_MOLECULES = 140  # enough for a box wider than twice the cutoff
LIQUID_DENSITY = 0.573 * 0.602214076  # g/cm3 as dalton per cubic angstrom
LIQUID_TEMPERATURE = 298.0
LIQUID_KEPT_SITES = [(0,), (0, 1), (0, 1, 2), (3,), (2, 3), (1, 2, 3)]
LIQUID_BURN_IN_CYCLES = 1500
LIQUID_BLOCKS = 10


def time_isolated(alkane: Alkane, moves: int, seed: int) -> dict[str, Any]:
    # A cycle is 20 moves. Spread over 20 one-molecule boxes, that shows us most moves of each.
    cycles = moves // CHAINS
    system = make_system(alkane, 1, ISOLATED_BOX, TEMPERATURE, {f"{WHOLE}_probability": 1.0})
    simulation = start([system] * CHAINS, max(200, cycles // 10), seed)
    boxes = simulation.systems
    burn_in = np.sum([tally(box, WHOLE) for box in boxes], axis=0)
    frames_by_move: list[dict[int, np.ndarray]] = [{} for _ in boxes]
    cpu_us = 0.0
    for _ in range(cycles):
        cpu_us += timed_cycle(simulation)
        for box, frames in zip(boxes, frames_by_move, strict=True):
            frames[tally(box, WHOLE)[0]] = positions(box)
    for box in boxes:
        check_energy(alkane, box)
    tried, accepted = (np.sum([tally(box, WHOLE) for box in boxes], axis=0) - burn_in).tolist()
    chains = [
        Chain(np.array(list(frames)), observe(alkane, list(frames.values()))) for frames in frames_by_move
    ]
    return {"moves": tried, "acceptance": accepted / tried, **summarise(chains, cpu_us / tried)}


def time_liquid(alkane: Alkane, moves: int, seed: int, move: str) -> dict[str, Any]:
    simulation = start([equilibrated_liquid(alkane, seed, move)], 0, seed + 1)
    (system,) = simulation.systems
    cpu_us, cycles = 0.0, []
    for _ in range(moves // LIQUID_MOLECULES):
        cpu_us += timed_cycle(simulation)
        means = {key: values.mean() for key, values in observe(alkane, positions(system)).items()}
        between = system.compute_total_energies().molecule_molecule_vdw / KELVIN / LIQUID_MOLECULES
        cycles.append(means | {"intermolecular_K": between, "energy_K": means["energy_K"] + between})
    check_energy(alkane, system)
    tried, accepted = tally(system, move)
    blocks = {key: np.array_split([cycle[key] for cycle in cycles], LIQUID_BLOCKS) for key in cycles[0]}
    return {
        "move": move,
        "molecules": LIQUID_MOLECULES,
        "moves": tried,
        "acceptance": accepted / tried,
        "cpu_us_per_move": cpu_us / tried,
        "cpu_us_per_accepted_move": cpu_us / accepted if accepted else None,
        "means": {key: mean_and_error([block.mean() for block in blocks[key]]) for key in blocks},
    }


def equilibrated_liquid(alkane: Alkane, seed: int, move: str) -> Any:
    """A liquid relaxed by a mix of moves, and set to make only `move` from now on."""
    box = (LIQUID_MOLECULES * sum(MASS[kind] for kind in alkane.kinds) / LIQUID_DENSITY) ** (1 / 3)

    def liquid(weights: dict[str, float]) -> Any:
        probabilities = {f"{name}_probability": weight for name, weight in weights.items()}
        return make_system(
            alkane, LIQUID_MOLECULES, box, LIQUID_TEMPERATURE, probabilities, LIQUID_KEPT_SITES
        )

    burn_in = start(
        [liquid({"translation": 1.0, "rotation": 1.0, PARTIAL: 0.1})], LIQUID_BURN_IN_CYCLES, seed
    )
    system = liquid({move: 1.0})
    atoms = system.atom_data
    for atom, position in zip(atoms, positions(burn_in.systems[0]), strict=True):
        atom.position = tuple(position)
    system.atom_data = atoms
    return system


def start(systems: list[Any], burn_in_cycles: int, seed: int) -> Any:
    simulation = raspalib.MonteCarlo(0, burn_in_cycles, systems=systems, random_seed=seed)
    simulation.setup()
    simulation.initialize()
    return simulation


def timed_cycle(simulation: Any) -> float:
    """Run one cycle, and return its CPU microseconds."""
    before = time.thread_time()
    simulation.cycle()
    return 1e6 * (time.thread_time() - before)


def positions(system: Any) -> np.ndarray:
    return np.array([tuple(atom.position) for atom in system.atom_data])


def tally(system: Any, move: str) -> tuple[int, int]:
    """Moves tried and moves accepted so far."""
    statistics = system.components[0].mc_moves_statistics[getattr(raspalib.Move.Types, move.upper())]
    return int(statistics.total_counts), int(statistics.total_accepted)


def observe(alkane: Alkane, sites: np.ndarray | list[np.ndarray]) -> dict[str, np.ndarray]:
    # RASPA3 applies no cutoff within a molecule.
    return alkane.observe(np.reshape(sites, (-1, alkane.size, 3)), cutoff=np.inf)


def check_energy(alkane: Alkane, system: Any) -> None:
    energies = system.compute_total_energies()
    theirs = (energies.potential_energy() - energies.molecule_molecule_vdw) / KELVIN
    ours = observe(alkane, positions(system))["energy_K"].sum()
    if not np.isclose(theirs, ours, rtol=1e-6, atol=1e-6):
        sys.exit(f"RASPA3 ran another model: its energy is {theirs} K where {ours} K is right")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("molecule", choices=MOLECULES, metavar="MOLECULE", help=" | ".join(MOLECULES))
    parser.add_argument("moves", type=int, metavar="MOVES", help=f"at least {FEWEST_MOVES}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--liquid", action="store_true", help="140 butanes at 0.573 g/cm3 and 298 K")
    parser.add_argument("--partial", action="store_true", help="with --liquid: regrow one to three sites")
    args = parser.parse_args()
    if args.moves < FEWEST_MOVES:
        parser.error(f"MOVES must be at least {FEWEST_MOVES}")
    if not 0 <= args.seed < 2**31:
        parser.error("--seed must be from 0 to 2^31 - 1")
    if args.partial and not args.liquid:
        parser.error("--partial needs --liquid")
    if args.liquid and args.molecule != "butane":
        parser.error("--liquid is for butane only")

    alkane = Alkane(args.molecule)
    if args.liquid:
        result = time_liquid(alkane, args.moves, args.seed, PARTIAL if args.partial else WHOLE)
    else:
        result = time_isolated(alkane, args.moves, args.seed)
    peer = {"peer": "RASPA3", "version": raspalib.__version__, "build": raspalib.__cpu_level__}
    print(json.dumps({**peer, "molecule": args.molecule, "seed": args.seed, **result}, allow_nan=False))


if __name__ == "__main__":
    main()
