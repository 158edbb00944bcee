"""Alanine dipeptide's phi/psi map in vacuum (amber14), by tmcmol and by OpenMM's Langevin dynamics.

    python benchmarks/alanine_dipeptide.py [--scale 1] [--plot alanine_dipeptide.png]

Bonds are flexible in both: dynamics weights rigid bonds by a metric factor that Monte Carlo does not have.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import mdtraj
import numpy as np
import openmm
from matplotlib.figure import Figure

import tmcmol
from tmcmol.arrays import Floats
from tmcmol.sampling.estimates import variance_of_mean
from tmcmol.sampling.results import table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import peptides

TEMPERATURE = 300.0
FRAMES = 20_000
MOVES_PER_FRAME, TIME_STEPS_PER_FRAME = 500, 100
TIME_STEP, FRICTION = 0.0015, 2.0  # ps, 1/ps
HYDROGEN_MASS = 3.0


def monte_carlo(frames: int) -> Floats:
    system = tmcmol.from_openmm(*peptides.alanine_dipeptide())
    return tmcmol.Simulation(system, TEMPERATURE, seed=1).sample(frames, MOVES_PER_FRAME)


def dynamics(frames: int) -> Floats:
    system, _, positions = peptides.alanine_dipeptide(
        hydrogenMass=HYDROGEN_MASS * openmm.unit.amu, removeCMMotion=False
    )
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, FRICTION, TIME_STEP)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(positions)
    integrator.step(20_000)
    found = np.empty((frames, system.getNumParticles(), 3))
    for frame in found:
        integrator.step(TIME_STEPS_PER_FRAME)
        state = context.getState(getPositions=True)
        frame[:] = state.getPositions(asNumpy=True).value_in_unit(openmm.unit.angstrom)
    return found


def phi_psi(frames: Floats) -> Floats:
    atoms = peptides.backbone_dihedrals(peptides.alanine_dipeptide()[1])[0]
    return np.degrees(mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, None), atoms)).T


def basins(phi: Floats, psi: Floats) -> dict[str, Any]:
    left = (phi < 0) | (phi > 120)
    helical = (psi > -100) & (psi < 20)
    extended = (phi < -110) | (phi > 120)
    return {
        "C5": left & ~helical & extended,
        "C7eq": left & ~helical & ~extended,
        "alpha R": left & helical,
        "phi > 0": ~left,
    }


def population(inside: Any) -> str:
    if not inside.any():
        return "not visited"
    return f"{inside.mean():.4f} +- {variance_of_mean(inside.astype(float)) ** 0.5:.4f}"


def draw(angles: dict[str, Floats], path: str) -> None:
    figure = Figure(figsize=(7.4, 3.4), layout="constrained")
    edges, ticks = np.linspace(-180, 180, 46), range(-180, 181, 90)
    panels = figure.subplots(1, len(angles), sharey=True)
    for panel, (name, (phi, psi)) in zip(panels, angles.items(), strict=True):
        counts = np.ma.masked_equal(np.histogram2d(phi, psi, edges)[0], 0)
        mesh = panel.pcolormesh(edges, edges, -np.ma.log(counts.T / counts.max()), vmin=0, vmax=7)
        panel.set(title=name, xlabel="φ (degrees)", xticks=ticks, yticks=ticks, aspect="equal")
    panels[0].set_ylabel("ψ (degrees)")
    figure.colorbar(mesh, ax=panels, label="free energy (kT)", shrink=0.85)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    parser.add_argument("--plot", default="alanine_dipeptide.png")
    options = parser.parse_args()
    angles, rows = {}, []
    for name, method in (("tmcmol", monte_carlo), ("OpenMM dynamics", dynamics)):
        began = time.process_time()
        angles[name] = phi_psi(method(int(options.scale * FRAMES)))
        found = basins(*angles[name])
        entries = np.count_nonzero(np.diff(found["phi > 0"].astype(int)) == 1)
        rows.append(
            [name, *map(population, found.values()), str(entries), f"{time.process_time() - began:.0f}"]
        )
    print(table([["", *found, "visits to phi > 0", "CPU s"], *rows]))
    draw(angles, options.plot)


if __name__ == "__main__":
    main()
