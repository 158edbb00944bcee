"""Reference averages of a peptide by replica-exchange dynamics in OpenMM, as one JSON object.

    openmm_exchange.py data/cyclic-hexapeptide.pdb --temperatures 500,600,720,870,1050 --seconds 1080

Each temperature's averages are over its frames with trans amides and L centres. Walls that those frames
do not feel keep the hot replicas from flipping. Pairs are [mean, standard error]. SIGTERM ends the run
early, with its report.
"""

import itertools
import json
import signal
import threading
import time
from typing import Any

import numpy as np
import openmm
from openmm import unit
from openmm_peptide import Peptide, R, make_parser, observe
from relaxation import average, backbone_series, dihedrals

STEPS_PER_SWAP = 100
SETTLING_SHARE = 0.05  # of the run, which is left out
BATCHES = 10


def reheat(context: openmm.Context, temperature: float, kicks: np.ndarray) -> None:
    """OpenMM's velocities lag by half a step, so they are scaled as they would be after half a kick."""
    integrator, state = context.getIntegrator(), context.getState(getVelocities=True, getForces=True)
    factor = (temperature / integrator.getTemperature().value_in_unit(unit.kelvin)) ** 0.5
    lag = kicks * state.getForces(asNumpy=True).value_in_unit_system(unit.md_unit_system)
    velocities = state.getVelocities(asNumpy=True).value_in_unit_system(unit.md_unit_system)
    context.setVelocities(factor * (velocities + lag) - lag)
    integrator.setTemperature(temperature)


def exchange(peptide: Peptide, temperatures: list[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames, their energies and their replicas, each by round and temperature."""
    options, system = peptide.options, peptide.system
    masses = [system.getParticleMass(atom) / unit.dalton for atom in range(system.getNumParticles())]
    kicks = np.array([[options.step / 2000 / mass if mass else 0.0] for mass in masses])
    contexts = [peptide.context(temperature, number) for number, temperature in enumerate(temperatures)]
    betas, replicas = 1 / (R * np.array(temperatures)), list(range(len(contexts)))
    rng, rounds, began = np.random.default_rng(options.seed), [], time.process_time()
    ended = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: ended.set())
    while time.process_time() < began + options.seconds and not ended.is_set():
        for context in contexts:
            context.getIntegrator().step(STEPS_PER_SWAP)
        frames, energies = zip(*(observe(contexts[replica]) for replica in replicas), strict=True)
        rounds.append((np.array(frames, dtype=np.float32), energies, list(replicas)))
        for low in range(len(rounds) % 2, len(contexts) - 1, 2):
            if np.log(rng.random()) < (betas[low] - betas[low + 1]) * (energies[low] - energies[low + 1]):
                replicas[low], replicas[low + 1] = replicas[low + 1], replicas[low]
                for rung in (low, low + 1):
                    reheat(contexts[replicas[rung]], temperatures[rung], kicks)
    frames, energies, owners = map(np.array, zip(*rounds[int(SETTLING_SHARE * len(rounds)) :], strict=True))
    return frames, energies, owners


def mean_and_error(values: np.ndarray) -> list[float]:
    """Swaps add fast noise that can hide a slow mode from Geyer's sum, so long batches may overrule it."""
    values = values.astype(float)
    scatter = np.std([batch.mean() for batch in np.array_split(values, BATCHES)], ddof=1) / BATCHES**0.5
    return [values.mean(), max(average(values, 0)["error"], scatter) if values.std() else 0.0]


def averages(peptide: Peptide, frames: np.ndarray, energies: np.ndarray) -> dict[str, Any]:
    kept = peptide.is_natural(frames)
    series = backbone_series(frames[kept], peptide.torsions)
    phi = np.degrees(dihedrals(frames[kept], peptide.torsions[:, 0]))
    series |= {"phi_positive": phi > 0, "phi_0_to_120": (phi > 0) & (phi < 120)}
    return {
        "natural_share": kept.mean(),
        "energy_kJ_per_mol": mean_and_error(energies[kept]),
        **{name: [mean_and_error(column) for column in values.T] for name, values in series.items()},
    }


def round_trips(owners: np.ndarray) -> int:
    """From the coldest temperature to the hottest and back, of all replicas."""
    top, trips = owners.shape[1] - 1, 0
    for rungs in np.argsort(owners, axis=1).T:
        ends = [end for end, _ in itertools.groupby(rungs[(rungs == 0) | (rungs == top)])]
        trips += max(ends.count(0) - 1, 0)
    return trips


def main() -> None:
    parser = make_parser(__doc__, step=3, friction=2)
    parser.add_argument("--temperatures", required=True, help="in kelvin, rising")
    parser.add_argument("--frames", help="an .npz file for every round's frames, energies and replicas")
    options = parser.parse_args()
    temperatures = [float(each) for each in options.temperatures.split(",")]
    peptide = Peptide(options)
    peptide.add_walls()
    frames, energies, owners = exchange(peptide, temperatures)
    if options.frames:
        np.savez(options.frames, frames=frames, energies=energies, replicas=owners)
    climbs = owners[:-1, :-1] == owners[1:, 1:]
    report = {
        "cpu_seconds": time.process_time(),
        "nanoseconds_each": 1e-6 * len(frames) * STEPS_PER_SWAP * options.step,
        "swap_rates": (2 * climbs.mean(axis=0)).tolist(),  # a pair is tried every other round
        "round_trips": round_trips(owners),
        "averages": {
            f"{temperature:g}": averages(peptide, frames[:, rung], energies[:, rung])
            for rung, temperature in enumerate(temperatures)
        },
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
