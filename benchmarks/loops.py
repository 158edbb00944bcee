"""All-atom loops: tMC against CBMC and against OpenMM's dynamics, and what pinned atoms cost."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from peers.relaxation import backbone_costs, backbone_series, backbone_torsions
from timing import figure, move_cost, print_table, race, run_peer, versus, warm_up_cost, warmed_up

import tmcmol
from tmcmol import CBMC, TMC, LocalMoves, Regrow, Simulation, System

LOOP = Path(__file__).parent.parent / "data" / "peptide-loop.pdb"
CAPS = [*range(6), *range(60, 66)]
TEMPERATURE = 500
FRAMES = 10_000
COPIES_AWAY = 30.0  # angstrom between villin's copies, which then all but touch


def slowest_torsion(simulation: Simulation, seconds: float) -> dict[str, Any]:
    """The peer's estimator on our own frames."""
    topology = simulation.system.topology
    pilot = warmed_up(simulation).run(seconds=0.02 * seconds, progress=False)
    interval = max(1, int(seconds * pilot.steps / pilot.cpu_seconds / FRAMES))
    frames = simulation.sample(FRAMES, interval)
    series = backbone_series(frames, backbone_torsions(topology.names, topology.bonds.tolist()))
    return backbone_costs(series, simulation.result().cpu_seconds - pilot.cpu_seconds)


def against_rivals(scale: float) -> None:
    loop = tmcmol.read(LOOP, forcefield="amber14-all.xml", fixed=CAPS)

    def reports() -> Iterator[tuple[str, dict[str, Any] | None]]:
        yield "tmcmol", slowest_torsion(Simulation(loop, TEMPERATURE, seed=1), 90 * scale)
        moves = [Regrow(TMC(), "rebridging"), LocalMoves("hybrid")]
        yield (
            "coupled priors",
            slowest_torsion(Simulation(loop, TEMPERATURE, moves=moves, seed=1), 90 * scale),
        )
        cbmc = Simulation(loop, TEMPERATURE, moves=[Regrow(CBMC())], seed=1)
        yield "our CBMC", slowest_torsion(cbmc, 130 * scale)
        pins = ",".join(map(str, CAPS))
        yield "OpenMM", run_peer("openmm_dynamics.py", LOOP, f"--fix={pins}", f"--seconds={300 * scale}")

    def rows() -> Iterator[list[str]]:
        ours = None
        for name, report in reports():
            if report:
                slowest = report["slowest"]
                ours = ours or slowest["cost"]
                which = f"{slowest['name']} of residue {slowest['residue']}"
                yield [name, versus(slowest["cost"], ours), which, f"{slowest['ess']:,.0f}"]

    header = ["Method", "Seconds", "Slowest", "Samples"]
    print_table("The peptide loop at 500 K: CPU seconds per independent sample", header, rows())


def among_copies(loop: System, count: int) -> System:
    """With so many pinned copies of the whole molecule around it."""
    ring = [(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y] + [(0, 0, 1)]
    copies = (
        replace(loop, positions=loop.positions + COPIES_AWAY * np.array(step), fixed=tuple(range(len(loop))))
        for step in ring[:count]
    )
    return tmcmol.combine(loop, *copies)


def pinned_atoms(scale: float) -> None:
    from openmm import app

    villin = Path(app.__file__).parent / "data" / "test.pdb"
    loop = tmcmol.read(villin, forcefield="amber14-all.xml", free="resid 8 to 13")
    simulations = [Simulation(each, TEMPERATURE, seed=1) for each in (loop, among_copies(loop, 9))]
    warm_ups = [warm_up_cost(simulation) for simulation in simulations]
    results = race(simulations, 8 * scale)
    rows = [
        [f"{len(each.system.fixed):,}", figure(warm_up), versus(move_cost(result), move_cost(results[0]))]
        for each, warm_up, result in zip(simulations, warm_ups, results, strict=True)
    ]
    print_table("Villin with six residues free", ["Pinned atoms", "Warm-up, s", "Microseconds a move"], rows)
