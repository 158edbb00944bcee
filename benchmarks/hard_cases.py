"""Long chains, rings and melts: tMC against CBMC, and against molecular dynamics in GROMACS."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import ase
import numpy as np
from peers.relaxation import costs, shapes
from timing import figure, print_table, run_peer, sample_cost, versus, warmed_up

import tmcmol
from tmcmol import CBMC, LocalMoves, Regrow, Result, Simulation, System
from tmcmol.builders import with_end_distance

DATA = Path(__file__).parent.parent / "data"
OBSERVABLES = ["rg2", "trans_fraction"]
LEAST_SAMPLES = 200
LEAST_SECONDS = 10  # of one run, for the rare stalls to show
FRAMES = 20_000


def pinned(name: str, pins: int) -> System:
    system = tmcmol.read(DATA / f"{name}-pinned.xyz")
    return replace(system, fixed=(*range(pins), *range(len(system) - pins, len(system))))


def stretched(chain: System, distance: float) -> System:
    """With the first two and the last two atoms of its backbone pinned."""
    chain = with_end_distance(chain, distance)
    return replace(chain, fixed=(*chain.fixed, *(chain.topology.neighbours[end][0] for end in chain.fixed)))


def converged(simulation: Simulation, scale: float, most: float, rival: float = np.inf) -> Result:
    """A run that has shown itself twice as slow as a `rival` of its own method is cut short."""
    result = warmed_up(simulation).run(2000, progress=False)
    while result.cpu_seconds < most * scale:
        cost = sample_cost(result, OBSERVABLES)
        is_done = 1e6 * result.cpu_seconds / cost >= LEAST_SAMPLES or cost > 2 * rival
        if is_done and result.cpu_seconds > LEAST_SECONDS * scale:
            break
        seconds = min(max(1.0, 0.2 * result.cpu_seconds), 10 * result.cpu_seconds)
        result = simulation.run(int(result.steps * seconds / result.cpu_seconds), progress=False)
    return result


def samples(result: Result) -> str:
    return f"{min(result.observables[name].ess for name in OBSERVABLES):,.0f}"


def against_cbmc(scale: float) -> None:
    cases = {  # with the most seconds for one run
        "C20, three pins a side": (pinned("c20", 3), 100),
        "C30, pinned 24 A apart": (stretched(tmcmol.molecule("C30"), 24), 100),
        "C50, pinned 40 A apart": (pinned("c50", 2), 100),
        "C48 ring": (tmcmol.molecule("C1" + "C" * 47 + "1"), 280),
    }

    def rows() -> Iterator[list[str]]:
        for name, (system, most) in cases.items():
            ours = converged(Simulation(system, seed=1), scale, most)
            mixes = {"planned": [Regrow(CBMC())]}
            if system.fixed:  # elsewhere no whole regrowth passes
                mixes["whole"] = [Regrow(CBMC(), "whole"), LocalMoves()]
            rivals: dict[str, Result] = {}
            for label, moves in mixes.items():
                best = min((sample_cost(result, OBSERVABLES) for result in rivals.values()), default=np.inf)
                rivals[label] = converged(Simulation(system, moves=moves, seed=1), scale, most, best)
            label = min(rivals, key=lambda label: sample_cost(rivals[label], OBSERVABLES))
            cost, rival = (sample_cost(result, OBSERVABLES) / 1e3 for result in (ours, rivals[label]))
            yield [
                name,
                figure(cost),
                samples(ours),
                f"{versus(rival, cost)}, {label}",
                samples(rivals[label]),
            ]

    header = ["Case", "tMC", "Samples", "CBMC", "Samples"]
    print_table("Long chains and rings: milliseconds per independent sample", header, rows())


def relaxation(simulation: Simulation, length: int, seconds: float) -> dict[str, Any]:
    """The peer's estimator on our own frames. What came before, a tenth as long, only equilibrates."""
    pilot = warmed_up(simulation).run(5000, progress=False)
    before = simulation.run(int(0.1 * seconds * pilot.steps / pilot.cpu_seconds), progress=False)
    interval = max(1, int(seconds * before.steps / before.cpu_seconds / FRAMES))
    pieces = [
        shapes(simulation.sample(FRAMES // 20, interval).reshape(FRAMES // 20, -1, length, 3))
        for _ in range(20)
    ]
    series = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return costs(series, simulation.result().cpu_seconds - before.cpu_seconds)


def dynamics(system: System, length: int, temperature: float, seconds: float) -> dict[str, Any] | None:
    atoms = ase.Atoms(f"C{len(system)}", system.positions, cell=system.cell, pbc=system.cell is not None)
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(path := Path(folder, "start.extxyz"))
        options = {
            "length": length,
            "temperature": temperature,
            "seconds": seconds,
            "fix": ",".join(map(str, system.fixed)),
        }
        return run_peer("gromacs.py", path, *(f"--{name}={value}" for name, value in options.items()))


def against_dynamics(scale: float) -> None:
    # The chains' length, the temperature, our seconds and the peer's, and what is compared.
    cases = {
        "C50, pinned": (pinned("c50", 2), 50, 300, 15, 70, OBSERVABLES),
        "C100, collapsed": (tmcmol.molecule("C100"), 100, 300, 80, 110, OBSERVABLES),
        "40 C24, 450 K": (
            tmcmol.read(DATA / "c24-melt.extxyz"),
            24,
            450,
            200,
            280,
            ["trans_fraction", "end_to_end"],
        ),
    }

    def described(found: dict[str, float]) -> str:
        return (
            f"{found['mean']:.4g} ± {found['error']:.1g}, {found['ess']:,.0f} samples"
            if "ess" in found
            else ""
        )

    def rows() -> Iterator[list[str]]:
        for name, (system, length, temperature, seconds, peer_seconds, compared) in cases.items():
            simulation = Simulation(system, temperature, seed=1, warmup=0)
            ours = relaxation(simulation, length, seconds * scale)
            peer = dynamics(simulation.system, length, temperature, peer_seconds * scale)
            for key in compared:
                theirs = (
                    [versus(peer[key]["cost"], ours[key]["cost"]), described(peer[key])] if peer else ["", ""]
                )
                yield [name, key, figure(ours[key]["cost"]), described(ours[key]), *theirs]

    header = ["Case", "Observable", "tmcmol", "Its mean", "GROMACS", "Its mean"]
    print_table("Against dynamics: CPU seconds per independent sample", header, rows())
