"""Runs whose length the user left open."""

from typing import Any

from ..sampling.results import Result
from .simulation import Simulation

GROWTH = 30  # the most that one round may lengthen the run, as its cost so far is only a rough guide


def run_for(simulation: Simulation, seconds: float, most: int, *, timed: bool, **first_run: Any) -> Result:
    """Run a fresh simulation for a round number of steps that takes about `seconds`, and at most `most`.

    Unless `timed`, the cost is the core's own count of its work, so a seed still fixes the whole run.
    """
    simulation.warm_up()
    runtime = simulation._sampler.runtime
    work_before = runtime.work
    result = simulation.run(min(10, most), **first_run)
    while True:
        spent = result.cpu_seconds if timed else 1e-9 * (runtime.work - work_before)
        affordable = result.steps * min(GROWTH, seconds / max(spent, 1e-9))
        steps = min(_rounded_down(affordable), most)
        if steps <= result.steps:
            return result
        result = simulation.run(steps - result.steps, progress=first_run.get("progress"))


def _rounded_down(number: float) -> int:
    """To one significant digit."""
    digits = str(int(number))
    return int(digits[0].ljust(len(digits), "0"))
