"""Independent samples per CPU second: tMC against CBMC, tuned Metropolis and the peers."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from hard_cases import pinned
from timing import doubt, figure, print_table, race, run_peer, sample_cost, versus, warm_up_cost

import tmcmol
from tmcmol import CBMC, TMC, LocalMoves, Regrow, Result, Simulation, System

REFERENCE = Path(__file__).parent.parent / "data" / "reference.json"
# molecule: moves for FEASST and for RASPA3, enough for about 10% precision
PEER_MOVES = {
    "2-methylpropane": (100_000, 10_000),
    "2,2-dimethylpropane": (0, 10_000),
    "butane": (100_000, 10_000),
    "dodecane": (100_000, 20_000),
    "2,2,4-trimethylpentane": (0, 0),
}


def best_cbmc(
    system: System,
    trials: Sequence[int],
    observables: Sequence[str],
    seconds: float,
    kinds: str | None = None,
) -> Simulation:
    """A fresh CBMC run with the best of `trials` and of the settings that warm-up picks, found by pilots.

    It has the seed of the tMC run, so that the two fit the very same prior.
    """
    options = [None, *trials]
    pilots = race([Simulation(system, moves=[Regrow(CBMC(k), kinds)], seed=1) for k in options], seconds / 3)
    best = options[int(np.argmin([sample_cost(pilot, observables) for pilot in pilots]))]
    return Simulation(system, moves=[Regrow(CBMC(best), kinds)], seed=1)


def best_metropolis(system: System, observables: Sequence[str], seconds: float) -> Simulation:
    """Warm-up tunes each step size. Pilots then choose the mix, or one style of step for all crankshafts."""

    def contender(option: int) -> Simulation:
        if system.fixed or len(system.topology.bonds) >= len(system):
            style = [{}, {"step": np.pi}, {"step": 0.5, "leaps": 0.5}, {"step": 1.0}][option]
            others = LocalMoves(["pivot", "bend", "stretch", "displacement"])
            return Simulation(system, moves=[others, LocalMoves("crankshaft", **style)], seed=3)
        mix = [LocalMoves("pivot", weight=(1, 1, 4, 16)[option]), LocalMoves("bend")]
        return Simulation(system, moves=mix if option else [LocalMoves()], seed=3)

    pilots = race([contender(option) for option in range(4)], seconds / 2)
    return contender(int(np.argmin([sample_cost(pilot, observables) for pilot in pilots])))


def settings(result: Result) -> str:
    """Those of the move that regrows most."""
    regrowths = [move for move in result.moves if "regrowth" in move.name]
    return regrowths[0].settings if regrowths[0].name.startswith("whole") else regrowths[-1].settings


def free_molecules(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        for name, peer_moves in PEER_MOVES.items():
            system = tmcmol.molecule(name)
            observables = ["energy", "ree2"] if name in ("butane", "dodecane") else ["energy"]
            contenders = [
                Simulation(system, seed=1),
                best_cbmc(system, (1, 2, 4, 8, 16, 32), observables, 2 * scale),
                best_metropolis(system, observables, 2 * scale),
            ]
            results = race(contenders, 3 * scale)
            ours, *others = (sample_cost(result, observables) for result in results)
            peers = []
            for script, moves in zip(("feasst.py", "raspa3.py"), peer_moves, strict=True):
                report = run_peer(script, name, max(int(moves * scale), 2000)) if moves else None
                costs = [report["cpu_us_per_sample"][key] for key in observables] if report else [None]
                peers.append(None if None in costs else max(costs))
            cbmc = f"{versus(others[0], ours)}, {settings(results[1])}"
            tmc = f"{figure(ours)}, {settings(results[0])}"
            yield [
                name,
                tmc,
                f"{results[0].acceptance:.2f}",
                cbmc,
                *(versus(c, ours) for c in [others[1], *peers]),
            ]
        system = tmcmol.molecule("dodecane")
        pair = [Simulation(system, seed=1), best_metropolis(system, ["ree2"], 2 * scale)]
        ours, pivot = (sample_cost(result, ["ree2"]) for result in race(pair, 3 * scale))
        yield ["dodecane, ree2 alone", figure(ours), "", "", versus(pivot, ours), "", ""]

    header = ["Molecule", "tMC", "Acceptance", "CBMC", "Metropolis", "FEASST", "RASPA3"]
    print_table("Free molecules: microseconds per independent sample", header, rows())


def pinned_alkane(name: str) -> System:
    start = json.loads(REFERENCE.read_text())["averages_300K"][f"{name}-pinned"]["start_A"]
    last = len(start) - 1
    return replace(tmcmol.molecule(name), positions=np.array(start), fixed=(0, 1, last - 1, last))


def fixed_ends(scale: float) -> None:
    cases = {
        "octane, pinned": pinned_alkane("octane"),
        "dodecane, pinned": pinned_alkane("dodecane"),
        "C24 ring": tmcmol.molecule("cyclotetracosane"),
    }
    observables = ["trans_fraction", "rg2"]

    def rows() -> Iterator[list[str]]:
        for name, system in cases.items():
            seconds = (12 if len(system) < 20 else 24) * scale
            contenders = [
                Simulation(system, seed=1),
                best_cbmc(system, (16, 32, 64), observables, seconds),
                best_metropolis(system, observables, seconds),
            ]
            results = race(contenders[:2], seconds) + race(contenders[2:], max(seconds, 45 * scale))
            ours, *others = (sample_cost(result, observables) for result in results)
            cells = [figure(ours), *(versus(cost, ours) for cost in others)]
            yield [
                name,
                *(cell + doubt(result, observables) for cell, result in zip(cells, results, strict=True)),
            ]

    print_table(
        "Fixed ends: microseconds per independent sample", ["Case", "tMC", "CBMC", "Crankshaft"], rows()
    )


def stretched_chains(scale: float) -> None:
    cases = {
        "harmonic, 10 bonds, d = 40": tmcmol.harmonic_chain(10, 40),
        "FENE, 20 bonds, 80% extended": tmcmol.bead_chain(20, distance=24),
        "stiffness 5 kT, 20 bonds, d = 17": tmcmol.bead_chain(
            20, distance=17, stiffness=5, excluded_volume=1
        ),
        "stiffness 20 kT, 20 bonds, d = 18.5": tmcmol.bead_chain(
            20, distance=18.5, stiffness=20, excluded_volume=1
        ),
    }
    observables = ["energy", "rg2"]

    def rows() -> Iterator[list[str]]:
        for name, system in cases.items():
            contenders = [
                Simulation(system, moves=[Regrow(TMC(), "whole")], seed=1),
                best_cbmc(system, (1, 4, 8, 16), observables, 4 * scale, "whole"),
                Simulation(system, moves=[LocalMoves()], seed=3),
            ]
            results = race(contenders, 6 * scale)
            ours, cbmc, metropolis = (sample_cost(result, observables) for result in results)
            yield [
                name,
                f"{figure(ours)}, {settings(results[0])}",
                f"{results[0].acceptance:.2f}",
                f"{versus(cbmc, ours)}, {settings(results[1])}",
                versus(metropolis, ours),
            ]

    header = ["Chain", "tMC", "Acceptance", "CBMC", "Metropolis"]
    print_table("Stretched bead chains: microseconds per independent sample", header, rows())


def warm_up(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        cases = {name: tmcmol.molecule(name) for name in ("butane", "isooctane", "dodecane", "C20", "C50")}
        for name, system in (
            cases | {"dodecane, pinned": pinned_alkane("dodecane"), "C50, pinned": pinned("c50", 2)}
        ).items():
            yield [name, f"{warm_up_cost(Simulation(system, seed=1)):.2f}"]

    print_table("Default warm-up", ["System", "CPU seconds"], rows())
