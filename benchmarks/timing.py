"""Timing that is fair on a noisy machine: contenders take turns, in short slices of CPU time."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tmcmol import Result, Simulation

SLICES = 8


def warmed_up(simulation: Simulation) -> Simulation:
    """Thoroughly, as for a long run. A short first slice would get only the brief warm-up."""
    simulation.warm_up(progress=False)
    return simulation


def race(simulations: Sequence[Simulation], seconds: float) -> list[Result]:
    """Give each simulation about `seconds` of production."""
    results = [warmed_up(simulation).run(20, progress=False) for simulation in simulations]
    for part in range(1, SLICES + 1):
        for index, simulation in enumerate(simulations):
            while (missing := seconds * part / SLICES - results[index].cpu_seconds) > 0.02 * seconds:
                done = results[index]
                steps = min(int(done.steps * missing / done.cpu_seconds) + 1, 20 * done.steps)
                results[index] = simulation.run(steps, progress=False)
    return results


def warm_up_cost(simulation: Simulation) -> float:
    """Warm it up, and return the CPU seconds that took."""
    began = time.process_time()
    simulation.warm_up(progress=False)
    return time.process_time() - began


def move_cost(result: Result) -> float:
    """CPU microseconds per attempted move."""
    return 1e6 * result.cpu_seconds / result.steps


def sample_cost(result: Result, observables: Iterable[str]) -> float:
    """CPU microseconds per independent sample of the slowest of `observables`.

    A chain that has not decorrelated still counts as one sample, which flatters it.
    """
    return 1e6 * result.cpu_seconds / max(1, min(result.observables[name].ess for name in observables))


def doubt(result: Result, observables: Iterable[str]) -> str:
    """The mark of a run too short to measure its own correlation time."""
    return "" if all(result.observables[name].reliable for name in observables) else " *"


class Finished(NamedTuple):
    """A command's report, and the CPU seconds of its whole process."""

    report: dict[str, Any]
    cpu_seconds: float


def command(*arguments: object, seed: int = 1, python: str | Path = sys.executable) -> Finished:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    line = [python, "-P", "-m", "tmcmol", *map(str, arguments), f"--seed={seed}", "--json"]
    report = json.loads(subprocess.run(line, stdout=subprocess.PIPE, text=True, check=True).stdout)
    return Finished(report, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def run_peer(script: str, *arguments: object) -> dict[str, Any] | None:
    """A peer's own report, or None, with the reason on standard error, if it cannot run."""
    command = [sys.executable, str(Path(__file__).parent / "peers" / script), *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        print(f"{script}: {finished.stderr.strip().splitlines()[-1]}", file=sys.stderr)
        return None
    report: dict[str, Any] = json.loads(finished.stdout)
    return report


def figure(value: float | None) -> str:
    """Three significant digits, which is more than the noise allows."""
    if value is None:
        return ""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def versus(cost: float | None, ours: float) -> str:
    return "" if cost is None else f"{figure(cost)} ({figure(float(f'{cost / ours:.2g}'))}x)"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Markdown, a row at a time, as the figures come in."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print_row(row)


def print_row(row: Sequence[str]) -> None:
    print(f"| {' | '.join(row)} |", flush=True)
