"""Melts of long chains: how fast their largest scale relaxes, beside GROMACS and LAMMPS."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from hard_cases import dynamics
from peers import lammps_bond_swap
from peers.relaxation import costs, shapes
from timing import figure, print_row, print_table, versus, warm_up_cost, warmed_up

import tmcmol
from tmcmol import Simulation
from tmcmol.analysis.estimates import variance_of_mean
from tmcmol.units import G_PER_CM3

FRAMES = 2000
DENSITY = 0.765  # g/cm3, of long polyethylene at 450 K and 1 bar
C100_NANOSECONDS = 2.5  # at least, in which its gyration tensor relaxes: from five nanoseconds of GROMACS
STARTS = {"stretched": 200, "collapsed": 2000}  # the temperatures whose coils are packed
SEPARATIONS = (10, 25, 50, 100, 250, 499)


def frames_of(simulation: Simulation, length: int, seconds: float) -> tuple[np.ndarray, float]:
    """As (frames, chains, atoms, 3), with their CPU seconds."""
    simulation.warm_up(progress=False)
    pilot = simulation.run(seconds=0.02 * seconds, progress=False)
    frames = simulation.sample(FRAMES, int(seconds * pilot.steps / pilot.cpu_seconds / FRAMES) + 1)
    return frames.reshape(FRAMES, -1, length, 3), simulation.result().cpu_seconds - pilot.cpu_seconds


def with_error(values: np.ndarray) -> str:
    return f"{values.mean():.4g} +- {variance_of_mean(values) ** 0.5:.2g}"


def polyethylene(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        for length, count, density, seconds, peer_seconds in (
            (24, 40, 0.68, 40, 90),
            (100, 20, DENSITY, 300, 20),
        ):
            simulation = Simulation(tmcmol.pack(f"C{length}", count, density=density), 450, seed=1)
            warm_up = warm_up_cost(simulation)
            frames, cpu_seconds = frames_of(simulation, length, seconds * scale)
            ours = costs(shapes(frames), cpu_seconds)["gyration"]["cost"] or np.inf
            theirs = peer = dynamics(simulation.system, length, 450, peer_seconds * scale)
            if peer:
                theirs = (
                    peer["gyration"]["cost"]
                    if length < 100
                    else C100_NANOSECONDS * peer["cpu_seconds"] / peer["ns"]
                )
            yield [
                f"{count} C{length}",
                figure(warm_up),
                figure(ours),
                figure(cpu_seconds),
                versus(theirs, ours),
            ]

    header = ["Melt at 450 K", "Warm-up", "tmcmol", "Its run", "GROMACS"]
    print_table("CPU seconds for the gyration tensor to relax", header, rows())


def kremer_grest(scale: float) -> None:
    """The two programs go side by side, on a core each, from one start."""
    beads, count, seconds = 200, 10, 1200 * scale
    chain = tmcmol.bead_chain(beads - 1, excluded_volume=1.0)
    simulation = Simulation(tmcmol.pack(chain, count, density=0.85 / G_PER_CM3, temperature_K=300), seed=1)
    start = warmed_up(simulation).positions.reshape(count, beads, 3)

    def row(name: str, frames: np.ndarray, cpu_seconds: float) -> list[str]:
        series = shapes(frames)
        found = costs(series, cpu_seconds)
        relaxation = figure(found["gyration"]["cost"]) or f"over {cpu_seconds / 4:.0f}"
        rg2 = with_error(series["rg2"]), figure(found["rg2"]["cost"])
        return [name, figure(cpu_seconds), relaxation, *rg2]

    with ProcessPoolExecutor(1) as pool:
        peer = pool.submit(lammps_bond_swap.dynamics, start, simulation.system.cell[0, 0], seconds)
        rows = [row("tmcmol", *frames_of(simulation, beads, seconds))]
        rows += [row("LAMMPS with bond/swap", *found)] if (found := peer.result()) else []
    header = ["Program", "Its run", "The gyration tensor relaxes in", "rg2", "A sample of rg2"]
    print_table(f"{count} Kremer-Grest chains of {beads} beads: CPU seconds", header, rows)


def internal_distances(frames: np.ndarray, n: int) -> np.ndarray:
    """R2(n) / (n l^2), for each frame."""
    return np.array([((x[:, n:] - x[:, :-n]) ** 2).sum(axis=-1).mean() for x in frames]) / (n * 1.54**2)


def from_a_poor_start(name: str, scale: float) -> None:
    """Each row has the averages over the second half of the run so far."""
    melt = tmcmol.pack("C500", 10, density=DENSITY, temperature_K=STARTS[name])
    frames = melt.positions.reshape(1, 10, 500, 3)
    print_row([name, "0", *(figure(internal_distances(frames, n)[0]) for n in SEPARATIONS), ""])
    simulation = Simulation(melt, 450, seed=1)
    warm_up, pilot = warm_up_cost(simulation), simulation.run(seconds=10 * scale, progress=False)
    interval = int(scale * pilot.steps / pilot.cpu_seconds) + 1  # a frame for each second
    while simulation.result().cpu_seconds + warm_up < 3300 * scale:
        frames = np.concatenate([frames, simulation.sample(300, interval).reshape(-1, 10, 500, 3)])
        late, seconds = frames[len(frames) // 2 :], simulation.result().cpu_seconds
        sizes = (with_error(internal_distances(late, n)) for n in SEPARATIONS)
        relaxation = costs(shapes(late), seconds / 2)["gyration"]["cost"]
        print_row([name, figure(warm_up + seconds), *sizes, figure(relaxation)])


def poor_starts(scale: float) -> None:
    """The two runs go side by side, on a core each."""
    header = [
        "Start",
        "CPU s",
        *(f"n = {n}" for n in SEPARATIONS),
        "Seconds for the gyration tensor to relax",
    ]
    print_table("C_n of 10 C500 from two poor starts", header, [])
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(from_a_poor_start, STARTS, [scale] * 2))


def packing(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        for length, count in ((100, 1000), (500, 200)):
            began = time.process_time()
            melt = tmcmol.pack(f"C{length}", count, density=DENSITY)
            seconds, x = time.process_time() - began, melt.positions.reshape(1, count, length, 3)
            sizes = (figure(internal_distances(x, n)[0]) for n in (10, 25, 50, length - 1))
            yield [f"{count:,} C{length}", figure(seconds), *sizes]

    print_table("Packing", ["Melt", "CPU s", "C_10", "C_25", "C_50", "C_n of the whole chain"], rows())
