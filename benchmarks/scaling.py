"""How cost grows with the width of the vectors, the length of a chain, the size of a box, and the cores."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from peers.gromacs_export import dynamics
from peers.relaxation import average
from timing import (
    command,
    doubt,
    figure,
    move_cost,
    print_table,
    race,
    run_peer,
    sample_cost,
    versus,
    warm_up_cost,
)

import tmcmol
from tmcmol import CBMC, TMC, AlgorithmB, Regrow, Simulation
from tmcmol._core.runtime import supported_instructions
from tmcmol.units import G_PER_CM3


def vectors(scale: float) -> None:
    systems = {
        "2D mixture": tmcmol.GaussianMixture(),
        "harmonic chain": tmcmol.harmonic_chain(5, 5),
        "2,2-dimethylpropane": tmcmol.molecule("2,2-dimethylpropane"),
    }
    generators = {"B, n = 10": AlgorithmB(10, prior="paper"), "CBMC, k = 1000": CBMC(1000, prior="paper")}

    def rows() -> Iterator[list[str]]:
        for name, system in systems.items():
            for label, generator in generators.items():
                simulations = []
                for instructions in supported_instructions():
                    with patch.dict(os.environ, TMCMOL_KERNELS=instructions):
                        simulations.append(Simulation(system, moves=[Regrow(generator)], seed=1, warmup=0))
                scalar, *wide = map(move_cost, race(simulations, scale))
                yield [
                    name,
                    label,
                    figure(scalar),
                    *(f"{figure(cost)} ({scalar / cost:.1f}x)" for cost in wide),
                ]

    print_table(
        "Vector kernels: microseconds per move", ["System", "Generator", *supported_instructions()], rows()
    )


def _sized(kind: str, size: int) -> Simulation:
    if kind == "chain":
        return Simulation(
            tmcmol.molecule(f"C{size}"), moves=[Regrow(TMC(15), ["end", "interior"])], seed=1, warmup=0
        )
    box = tmcmol.pack("butane", size // 4, density=0.573)
    return Simulation(box, 298, moves=[Regrow(TMC(7), "end")], seed=1, warmup=0)


def _peak_megabytes(kind: str, size: int) -> float:
    """In a process of its own, above what the imports take."""
    output = subprocess.run(
        [sys.executable, __file__, kind, str(size)], capture_output=True, check=True
    ).stdout
    return float(json.loads(output))


def sizes(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        for kind, label, small, large in (
            ("chain", "alkane", 100, 1000),
            ("box", "liquid butane", 10_000, 100_000),
        ):
            costs = [
                move_cost(result) for result in race([_sized(kind, small), _sized(kind, large)], 4 * scale)
            ]
            memory = [_peak_megabytes(kind, size) for size in (small, large)]
            cells = [f"{figure(a)} to {figure(b)} ({b / a:.2f}x)" for a, b in (costs, memory)]
            yield [f"{label}, {small:,} to {large:,} sites", *cells]

    print_table("Ten times the size", ["System", "Microseconds per partial regrowth", "Peak MB"], rows())


def rigid_liquids(scale: float, against: Path | None) -> None:
    cases = {  # the count, the density, kelvin, pascal, and the seconds of tmcmol, the other one and GROMACS
        "water": (300, 0.997, 300, 1e5, 120, 300, 40),
        "benzene": (200, 0.87, 300, 1e5, 20, 50, 0),
        "CO2": (400, 1.05, 250, 5e6, 50, 150, 0),
    }

    def rows() -> Iterator[list[str]]:
        for name, (count, density, kelvin, pascal, seconds, other_seconds, peer_seconds) in cases.items():
            box = tmcmol.pack(name, count, density=density)
            simulation = Simulation(box, kelvin, pressure_Pa=pascal, seed=1)
            reports = {"tmcmol": simulation.run(seconds=seconds * scale, progress=False).to_dict()}
            if against:
                state = f"--count={count} --density={density} --temperature={kelvin} --pressure={pascal}"
                line = "run", name, *state.split(), f"--time={other_seconds * scale}"
                reports["the other tmcmol"] = command(*line, python=against).report
            found = {
                key: (each["observables"]["density"], each["cpu_seconds"]) for key, each in reports.items()
            }
            if peer_seconds and (peer := dynamics(simulation.system, kelvin, peer_seconds * scale, pascal)):
                series = box.topology.masses.sum() / np.linalg.det(peer[1]) / G_PER_CM3
                found["GROMACS"] = average(series, peer[2]), peer[2]
            ours = found["tmcmol"][1] / found["tmcmol"][0]["ess"]
            for program, (each, cpu_seconds) in found.items():
                cost, mean = cpu_seconds / each["ess"], f"{each['mean']:.4f} +- {each['error']:.4f}"
                yield [f"{count} {name}", program, versus(cost, ours), f"{each['ess']:,.0f}", mean]

    header = ["Liquid", "Program", "CPU seconds per sample", "Samples", "Density"]
    print_table("The density of rigid liquids under a pressure", header, rows())


def charges(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        for name, density in (("water", 1.0), ("ethanol", 0.78)):
            boxes = [
                tmcmol.pack(name, n // len(tmcmol.molecule(name)), density=density) for n in (1000, 10_000)
            ]
            moves = [tmcmol.Translate(), tmcmol.Rotate()]
            small, large = map(
                move_cost, race([Simulation(box, moves=moves, seed=1, warmup=0) for box in boxes], 8 * scale)
            )
            yield [f"{name}, cut at {boxes[0].potential.cutoff:g} A", figure(small), versus(large, small)]

    print_table(
        "Charges: microseconds for a shift or a turn", ["Liquid", "1,000 sites", "10,000 sites"], rows()
    )


def liquids(scale: float) -> None:
    boxes = {
        "140 butanes, 298 K": (tmcmol.pack("butane", 140, density=0.573), 298),
    }

    def rows() -> Iterator[list[str]]:
        for name, (box, temperature) in boxes.items():
            settled = Simulation(box, temperature, seed=1)
            settled.run(int(1e6 * scale), progress=False)
            partial = [
                Simulation(settled.system, temperature, moves=[Regrow(generator, "end")], seed=2, warmup=0)
                for generator in (TMC(), CBMC())
            ]
            ours, cbmc = (move_cost(result) / result.acceptance for result in race(partial, 4 * scale))
            report = "butane" in name and run_peer("raspa3.py", "butane", 20_000, "--liquid", "--partial")
            raspa = report["cpu_us_per_accepted_move"] if report else None
            yield [name, "accepted end regrowth", figure(ours), versus(cbmc, ours), versus(raspa, ours)]
            mixes = [
                Simulation(
                    settled.system, temperature, moves=tmcmol.default_moves(generator), seed=2, warmup=0
                )
                for generator in (TMC(), CBMC())
            ]
            results = race(mixes, 40 * scale)
            ours, cbmc = (sample_cost(result, ["trans_fraction"]) for result in results)
            marks = [doubt(result, ["trans_fraction"]) for result in results]
            cells = [figure(ours) + marks[0], versus(cbmc, ours) + marks[1], ""]
            yield [name, "sample of the trans fraction, default mix", *cells]

    print_table("Liquids: microseconds", ["System", "Per", "tMC", "CBMC", "RASPA3"], rows())


def replicas(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        cases = {
            "dodecane": (tmcmol.molecule("dodecane"), 4e7),
            "140 butanes": (tmcmol.pack("butane", 140, density=0.573), 5e6),
        }
        for name, (system, steps) in cases.items():
            seconds = []
            for count in (1, 2):
                began = time.perf_counter()
                tmcmol.run_replicas(system, int(steps * scale), replicas=count, seed=1)
                seconds.append(time.perf_counter() - began)
            yield [name, *map(figure, seconds), f"{2 * seconds[0] / seconds[1]:.2f}x"]

    print_table(
        "Replicas on threads: wall seconds, with warm-up", ["System", "One", "Two", "Throughput"], rows()
    )


def tempering(scale: float) -> None:
    def rows() -> Iterator[list[str]]:
        for name, temperature in (("cyclodecane", 200), ("C30", 150)):
            for is_tempered in (None, True):
                simulation = Simulation(tmcmol.molecule(name), temperature, tempering=is_tempered, seed=1)
                warm_up = warm_up_cost(simulation)
                result = simulation.run(seconds=15 * scale, progress=False)
                yield [
                    f"{name}, {temperature} K",
                    str(len(result.tempering.temperatures_K) if result.tempering else 1),
                    figure(warm_up),
                    figure(min(each.ess for each in result.observables.values())),
                    ", ".join(sorted({each.problem for each in result.doubts})),
                ]

    header = ["Case", "Rungs", "Warm-up, s", "Samples of the slowest average", "Doubts"]
    print_table(f"Tempering, in {15 * scale:g} CPU seconds", header, rows())


def _high_water_megabytes() -> float:
    """Linux only. getrusage would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


if __name__ == "__main__":
    before = _high_water_megabytes()
    _sized(sys.argv[1], int(sys.argv[2])).run(1000)
    print(_high_water_megabytes() - before)
