"""A Monte Carlo run, with its trajectory, checkpoints and observers."""

import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import builders
from ..arrays import Floats
from ..errors import InputError, positive, whole_number
from ..sampling.generators import Rule, check_rule
from ..sampling.moves import ChangeVolume, Move, Widom, default_moves
from ..sampling.report import report
from ..sampling.results import Result
from ..sampling.sampler import Conditions, Sampler
from ..systems.models import GaussianMixture, Model
from ..systems.system import System
from .checkpoint import blaming, read_checkpoint
from .interrupts import deferred_interrupt
from .recording import Output, PathLike, Recording
from .stored_calculators import restore_calculator

CHUNK_SECONDS = 0.05
CHUNK_NUMBERS = 1 << 20  # of frames held in memory
MOST_STEPS = 10**18
CALCULATOR_TOLERANCE = 5e-3  # eV, between two evaluations of one configuration

FrameSink = Callable[[Floats, Floats | None], object]  # takes positions and cells


class Simulation:
    """Samples `system` at a temperature and, in a periodic cell, optionally at a pressure.

    The first run starts with a warm-up that fits priors, tunes `moves` and then takes `warmup`
    unrecorded steps (by default, a number that suits the system's size). `rule` accepts or rejects trials.
    The same `seed` gives the same run on the same machine.
    """

    def __init__(
        self,
        system: System | Model | GaussianMixture,
        temperature_K: float = 300.0,
        *,
        moves: Sequence[Move] | None = None,
        pressure_Pa: float | None = None,
        seed: int | None = None,
        warmup: int | None = None,
        rule: Rule = "metropolis",
    ) -> None:
        if not isinstance(system, System | Model | GaussianMixture):
            raise InputError(f"cannot sample a {type(system).__name__}: use molecule(), read() or from_ase()")
        check_rule(rule)
        self._moves = _checked_moves(moves, system, pressure_Pa)
        self._warmup = None if warmup is None else whole_number("warmup", warmup, 0)
        conditions = Conditions(
            builders.restore_rigid_bonds(system) if isinstance(system, System) else system,
            positive("the temperature", temperature_K),
            None if pressure_Pa is None else positive("the pressure", pressure_Pa),
            rule,
            secrets.randbits(32) if seed is None else whole_number("the seed", seed, 0),
            _ghost(self._moves, system),
        )
        self._adopt(Sampler(conditions))

    def _adopt(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._observers: list[tuple[Callable[[], object], int]] = []
        self._recording = Recording()
        self._notes: dict[str, Any] = {}  # the command line's, kept in checkpoints

    @property
    def _output(self) -> Output | None:
        return self._recording.output

    @property
    def _checkpoint(self) -> Path | None:
        return self._recording.checkpoint

    @property
    def steps(self) -> int:
        """Production steps so far."""
        return self._sampler.steps

    @property
    def positions(self) -> Floats:
        """The current coordinates: (atoms, 3) in the input's order, or a model's point."""
        state, assembly = self._sampler.state, self._sampler.assembly
        return assembly.in_user_order(state.positions) if assembly else np.array(state.points[0])

    @property
    def system(self) -> System:
        """The molecular system as it is now."""
        system = self._sampler.conditions.system
        if not isinstance(system, System):
            raise InputError("a model has no atoms: its state is Simulation.positions")
        return replace(system, positions=self.positions, cell=self._sampler.state.cell)

    def attach(self, function: Callable[..., object], interval: int = 1, *args: Any, **kwargs: Any) -> None:
        """Call `function(*args, **kwargs)` every `interval` production steps, after any frame is stored."""
        self._observers.append((lambda: function(*args, **kwargs), whole_number("interval", interval, 1)))

    def warm_up(self) -> None:
        """Do the warm-up now, unless it is done."""
        if not self._sampler.groups:
            try:
                self._sampler.warm_up(self._moves, self._warmup)
            except BaseException:
                self._sampler = Sampler(self._sampler.conditions)  # half-tuned is of no use
                raise

    def result(self) -> Result:
        self.warm_up()
        return report(self._sampler)

    def run(
        self,
        steps: int,
        trajectory: PathLike | None = None,
        interval: int | None = None,
        *,
        checkpoint: PathLike | None = None,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """Attempt `steps` more moves, and report on all production so far.

        A frame goes to `trajectory` every `interval` steps (100 by default), and `checkpoint` is
        rewritten every half minute and at the end. Later runs carry both on. Existing files are replaced
        only with `overwrite`. A `progress` bar is shown on a terminal, unless this says otherwise.
        """
        whole_number("steps", steps, 1, MOST_STEPS)
        files = (trajectory, interval, checkpoint, overwrite)
        self._recording.redirected(self._sampler, *files)  # a refusal should not wait for the warm-up
        self.warm_up()
        self._recording = recording = self._recording.redirected(self._sampler, *files)
        sink, every = (recording.write, recording.output.interval) if recording.output else (None, 1)
        hidden = None if progress is None else not progress
        with (
            deferred_interrupt() as interrupted,
            recording.opened(self._sampler, self._notes),
            tqdm(total=steps, unit="step", unit_scale=True, delay=1, leave=False, disable=hidden) as bar,
        ):
            for done in (done for leg in recording.legs(steps) for done in self._advance(leg, sink, every)):
                bar.update(done)
                if interrupted.is_set():
                    break
                recording.save_if_due()
        return self.result()

    def irun(self, steps: int, interval: int = 1) -> Iterator[int]:
        """Like `run`, but yields the step count every `interval` steps, and writes no files."""
        whole_number("steps", steps, 1, MOST_STEPS)
        whole_number("interval", interval, 1)

        def counts() -> Iterator[int]:
            for start in range(0, steps, interval):
                self._run_unrecorded(min(interval, steps - start))
                yield self.steps
            self._sampler.check_energy()

        return counts()

    def sample(self, count: int, interval: int = 1) -> Floats:
        """Run on, and return the coordinates at `count` moments `interval` steps apart."""
        whole_number("count", count, 1)
        whole_number("interval", interval, 1, MOST_STEPS // count)
        blocks: list[Floats] = []
        self._run_unrecorded(count * interval, lambda positions, _: blocks.append(positions), interval)
        self._sampler.check_energy()
        return np.concatenate(blocks)

    def _run_unrecorded(self, steps: int, sink: FrameSink | None = None, interval: int = 1) -> None:
        if output := self._recording.output:
            raise InputError(f"this would leave a gap in {output.path}: use run() with attach()")
        self.warm_up()
        for _ in self._advance(steps, sink, interval):
            pass

    def _advance(self, steps: int, sink: FrameSink | None, interval: int) -> Iterator[int]:
        """Take steps in chunks of a few hundredths of a second, yielding the size of each.

        Even if a move raises, `sink` gets the frames of all the steps that were completed.
        """
        sampler, size = self._sampler, self._sampler.state.frame_size
        frames = np.empty((min(steps // interval, CHUNK_NUMBERS // size) + 1, size)) if sink else None
        # A calculator may run threads of its own. In a replica's thread, the others are other replicas.
        alone = sampler.calculator is not None and threading.current_thread() is threading.main_thread()
        clock = time.process_time if alone else time.thread_time
        last, chunk = self.steps + steps, 1
        while (start := self.steps) < last:
            limits = [every - start % every for _, every in self._observers]
            if frames is not None:
                limits.append(len(frames) * interval)
            count = min(chunk, last - start, *limits)
            began, cpu = time.monotonic(), clock()
            try:
                sampler.advance(count, frames, interval)
            finally:
                if sink and frames is not None and (due := self.steps // interval - start // interval):
                    sink(*self._unpacked(frames[:due]))
                sampler.cpu_seconds += clock() - cpu
            chunk = max(1, min(4 * chunk, int(count * CHUNK_SECONDS / (time.monotonic() - began + 1e-9))))
            for function, every in self._observers:
                if self.steps % every == 0:
                    function()
            yield count

    def _unpacked(self, frames: Floats) -> tuple[Floats, Floats | None]:
        """Copies of the positions and cells in the core's frames."""
        assembly = self._sampler.assembly
        if assembly is None:
            return frames.copy(), None
        positions = assembly.in_user_order(frames[:, :-9].reshape(len(frames), -1, 3))
        return positions, None if assembly.system.cell is None else frames[:, -9:].reshape(-1, 3, 3).copy()

    @classmethod
    def resume(cls, checkpoint: PathLike, *, calculator: Any = None) -> "Simulation":
        """The simulation that wrote `checkpoint`. Its next `run` continues that file and its trajectory.

        A checkpoint cannot hold an ASE calculator: pass an equal one.
        """
        path = Path(checkpoint).expanduser().resolve()
        return cls._from_content(path, read_checkpoint(path), calculator)

    @classmethod
    def _from_content(cls, path: Path, content: dict[str, Any], calculator: Any) -> "Simulation":
        simulation, path = cls.__new__(cls), path.resolve()
        calculator = restore_calculator(path, content.get("calculator"), calculator)
        with blaming(path):
            conditions = content["conditions"]
            if calculator is not None:
                conditions = replace(conditions, system=replace(conditions.system, calculator=calculator))
            simulation._adopt(Sampler(conditions, content["priors"]))
            simulation._sampler.restore(content["sampler"])
            simulation._sampler.check_energy()
            simulation._recording = Recording.resumed(path, content["output"])
            simulation._notes = content["notes"]
        if calculator is not None:
            _check_same_energy(path, simulation._sampler.state)
        return simulation


def _check_same_energy(path: Path, state: Any) -> None:
    found, stored = state.energy.calculator(state.positions, state.cell), state.energy.calculator_energy
    if not abs(found - stored) <= CALCULATOR_TOLERANCE + 1e-6 * abs(stored):
        raise InputError(
            f"this calculator gives {found:.4f} eV where the one that wrote {path} gave {stored:.4f} eV:"
            " give an equal one"
        )


def _checked_moves(given: Sequence[Move] | None, system: object, pressure: float | None) -> list[Move]:
    given = default_moves() if given is None else given
    moves: list[Move] = list(given) if isinstance(given, Iterable) else [given]
    if not moves or not all(isinstance(move, Move) for move in moves):
        raise InputError(f"moves must be a list such as [Regrow(TMC())], not {moves!r}")
    changes_volume = any(isinstance(move, ChangeVolume) for move in moves)
    if pressure is None:
        if changes_volume:
            raise InputError("ChangeVolume needs a pressure")
        return moves
    if not isinstance(system, System) or system.cell is None:
        raise InputError("a pressure needs a periodic cell")
    if system.fixed:
        raise InputError(
            "a pressure cannot be combined with fixed atoms: changing the volume would move them"
        )
    if not changes_volume:
        weighted = any(move.weight is not None for move in moves)
        total = sum(move.weight or 1 for move in moves)
        moves.append(ChangeVolume(weight=total / len(system.topology.molecules) if weighted else None))
    return moves


def _ghost(moves: list[Move], system: object) -> System | None:
    insertions = [move for move in moves if isinstance(move, Widom)]
    if not insertions:
        return None
    if not isinstance(system, System) or system.cell is None or system.calculator is not None:
        raise InputError("Widom insertion needs a periodic cell, and a force field rather than a calculator")
    if len(insertions) > 1 or not insertions[0].generator.gives_free_energy:
        raise InputError("a simulation takes one Widom move, whose generator is not Algorithm A or a restart")
    ghost = insertions[0].molecule
    ghost = builders.molecule(ghost) if isinstance(ghost, str) else ghost
    if len(ghost.topology.molecules) != 1 or ghost.fixed:
        raise InputError("the test particle must be one molecule with no fixed atoms")
    return builders.restore_rigid_bonds(replace(ghost, cell=None))
