"""A Monte Carlo run, with its trajectory, checkpoints and observers."""

import os
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from . import chemistry
from .arrays import Floats
from .checkpoint import read_checkpoint, write_checkpoint
from .chemistry.openmm_calculator import OpenMMCalculator
from .errors import InputError, positive, whole_number
from .formats.trajectory import TrajectoryWriter, check_output
from .generators import Rule, check_rule
from .interrupts import deferred_interrupt
from .models import GaussianMixture, Model
from .moves import ChangeVolume, Move, Widom, default_moves
from .results import Result
from .sampling.catalogue import MolecularCatalogue
from .sampling.sampler import Conditions, Sampler
from .system import System

CHUNK_SECONDS = 0.05
CHUNK_NUMBERS = 1 << 20  # of frames held in memory
CHECKPOINT_SECONDS = 30.0

PathLike = str | os.PathLike[str]


@dataclass
class _Output:
    path: Path
    interval: int
    frames: int = 0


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
            chemistry.restore_rigid_bonds(system) if isinstance(system, System) else system,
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
        self._output: _Output | None = None
        self._checkpoint: Path | None = None
        self._notes: dict[str, Any] = {}  # the command line's, kept in checkpoints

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
        return self._sampler.result()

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
        whole_number("steps", steps, 1, 10**18)
        output = (
            self._output
            if trajectory is None
            else self._checked_output(Path(trajectory), interval, overwrite)
        )
        if output and interval not in (None, output.interval):
            raise InputError(f"{output.path} has a frame every {output.interval} steps, not every {interval}")
        if interval is not None:
            whole_number("interval", interval, 1)
        saved = (
            self._checkpoint if checkpoint is None else self._checked_checkpoint(Path(checkpoint), overwrite)
        )
        if output and saved == output.path:
            raise InputError("the trajectory and the checkpoint must be different files")
        self.warm_up()
        fresh, self._output, self._checkpoint = output is not self._output, output, saved

        with deferred_interrupt() as interrupted, ExitStack() as stack:
            self._save(None)  # before the trajectory exists, so that no frame is ever without a checkpoint
            writer = None
            if output is not None:
                keep = output.frames or None
                replace_file = overwrite if fresh else keep is None
                writer = stack.enter_context(
                    TrajectoryWriter(output.path, self._start, overwrite=replace_file, keep_frames=keep)
                )
            bar = stack.enter_context(
                tqdm(
                    total=steps,
                    unit="step",
                    unit_scale=True,
                    delay=1,
                    leave=False,
                    disable=progress is False or (None if progress is None else False),
                )
            )
            last_save = time.monotonic()
            try:
                for done in self._advance(steps, writer):
                    bar.update(done)
                    if interrupted.is_set():
                        break
                    if time.monotonic() - last_save > CHECKPOINT_SECONDS:
                        self._sampler.check_energy()
                        self._save(writer)
                        last_save = time.monotonic()
            except _SamplingStopped as stop:
                self._save(writer)
                raise stop.cause from stop.cause.__cause__
            self._sampler.check_energy()
            self._save(writer)
        return self.result()

    def irun(self, steps: int, interval: int = 1) -> Iterator[int]:
        """Like `run`, as a generator that yields the step count every `interval` steps. It writes no files."""
        whole_number("steps", steps, 1, 10**18)
        whole_number("interval", interval, 1)
        self._refuse_gap()
        self.warm_up()
        for start in range(0, steps, interval):
            try:
                for _ in self._advance(min(interval, steps - start), None):
                    pass
            except _SamplingStopped as stop:
                raise stop.cause from stop.cause.__cause__
            yield self.steps
        self._sampler.check_energy()

    def sample(self, count: int, interval: int = 1) -> Floats:
        """Run on, and return the coordinates at `count` moments `interval` steps apart."""
        whole_number("count", count, 1)
        whole_number("interval", interval, 1)
        self._refuse_gap()
        self.warm_up()
        memory = _Memory([])
        try:
            for _ in self._advance(count * interval, memory, interval):
                pass
        except _SamplingStopped as stop:
            raise stop.cause from stop.cause.__cause__
        self._sampler.check_energy()
        return np.concatenate(memory.blocks)

    def _refuse_gap(self) -> None:
        if self._output is not None:
            raise InputError(f"this would leave a gap in {self._output.path}: use run() with attach()")

    @property
    def _start(self) -> System:
        system = self._sampler.conditions.system
        if not isinstance(system, System):
            raise InputError("a model has no atoms to write: Simulation.sample() returns its points")
        return system

    def _checked_output(self, path: Path, interval: int | None, overwrite: bool) -> _Output:
        if self._output and self._output.path == path.resolve() and not overwrite:
            return self._output
        self._start  # noqa: B018
        check_output(path, overwrite)
        return _Output(path.resolve(), 100 if interval is None else whole_number("interval", interval, 1))

    def _checked_checkpoint(self, path: Path, overwrite: bool) -> Path:
        if isinstance(self._sampler.conditions.system, Model):
            raise InputError("a checkpoint cannot hold the callables of a Model")
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(
                f"cannot write a checkpoint to {path}: it is a directory, or its directory is missing"
            )
        if path.exists() and path.resolve() != self._checkpoint and not overwrite:
            raise InputError(f"{path} exists: resume it, or ask to replace it (--overwrite, overwrite=True)")
        return path.resolve()

    def _advance(
        self, steps: int, writer: "TrajectoryWriter | _Memory | None", interval: int = 1
    ) -> Iterator[int]:
        """Take steps in chunks of a few hundredths of a second, yielding the size of each."""
        sampler, size = self._sampler, self._sampler.state.frame_size
        if self._output:
            interval = self._output.interval
        frames = (
            None if writer is None else np.empty((min(steps // interval, CHUNK_NUMBERS // size) + 1, size))
        )
        # A calculator may run threads of its own; otherwise other threads are other replicas.
        clock = time.thread_time if sampler.calculator is None else time.process_time
        last, chunk = self.steps + steps, 1
        while (start := self.steps) < last:
            limits = [every - start % every for _, every in self._observers]
            if frames is not None:
                limits.append(len(frames) * interval)
            count = min(chunk, last - start, *limits)
            began, cpu, failure = time.monotonic(), clock(), None
            try:
                sampler.advance(count, frames, interval)
            except (Exception, KeyboardInterrupt) as error:
                failure = error
            if writer is not None and frames is not None and sampler.engine.frames_stored:
                self._store(writer, frames[: sampler.engine.frames_stored])
            sampler.cpu_seconds += clock() - cpu
            if failure is not None:
                raise _SamplingStopped(failure)
            chunk = max(1, min(4 * chunk, int(count * CHUNK_SECONDS / (time.monotonic() - began + 1e-9))))
            try:
                for function, every in self._observers:
                    if self.steps % every == 0:
                        function()
            except (Exception, KeyboardInterrupt) as error:
                raise _SamplingStopped(error) from None
            yield count

    def _store(self, writer: "TrajectoryWriter | _Memory", frames: Floats) -> None:
        assembly = self._sampler.assembly
        if assembly is None:
            writer.write(frames.copy(), None)
            return
        positions = assembly.in_user_order(frames[:, :-9].reshape(len(frames), -1, 3))
        writer.write(
            positions, None if assembly.system.cell is None else frames[:, -9:].reshape(-1, 3, 3).copy()
        )
        if self._output:
            self._output.frames += len(frames)

    def _save(self, writer: TrajectoryWriter | None) -> None:
        if self._checkpoint is None:
            return
        if writer is not None:
            writer.flush()
        sampler, output, calculator = self._sampler, self._output, self._sampler.calculator
        conditions, catalogue = sampler.conditions, sampler.catalogue
        if calculator is not None:
            conditions = replace(conditions, system=replace(self._start, calculator=None))
        content = {
            "conditions": conditions,
            "calculator": calculator
            and {"name": type(calculator).__name__, "xml": getattr(calculator, "xml", None)},
            "priors": catalogue.library.values if isinstance(catalogue, MolecularCatalogue) else None,
            "sampler": sampler.snapshot(),
            # A relative path lets the two files move together.
            "output": output
            and vars(output) | {"path": os.path.relpath(output.path, self._checkpoint.parent)},
            "notes": self._notes,
        }
        write_checkpoint(self._checkpoint, content)

    @classmethod
    def resume(cls, checkpoint: PathLike, *, calculator: Any = None) -> "Simulation":
        """The simulation that wrote `checkpoint`. Its next `run` continues that file and its trajectory.

        A checkpoint cannot hold an ASE calculator: pass an equal one.
        """
        path = Path(checkpoint).resolve()
        return cls._from_content(path, read_checkpoint(path), calculator)

    @classmethod
    def _from_content(cls, path: Path, content: dict[str, Any], calculator: Any) -> "Simulation":
        conditions, used = content["conditions"], content["calculator"]
        if used and calculator is None and used["name"] == OpenMMCalculator.__name__:
            calculator = OpenMMCalculator(used["xml"])
        if bool(used) != (calculator is not None):
            raise InputError(
                f"{path} was written "
                + (f"with a {used['name']} calculator: give one" if used else "without a calculator")
            )
        if used:
            conditions = replace(conditions, system=replace(conditions.system, calculator=calculator))
        simulation = cls.__new__(cls)
        simulation._adopt(Sampler(conditions, content["priors"]))
        simulation._sampler.restore(content["sampler"])
        simulation._checkpoint, simulation._notes = path, content["notes"]
        if output := content["output"]:
            simulation._output = _Output(**output | {"path": (path.parent / output["path"]).resolve()})
        return simulation


@dataclass
class _Memory:
    blocks: list[Floats]

    def write(self, positions: Floats, cells: Floats | None) -> None:
        self.blocks.append(positions)


@dataclass
class _SamplingStopped(Exception):
    """A move or an observer raised `cause`. The state and the frames written still agree."""

    cause: BaseException


def _checked_moves(moves: Sequence[Move] | None, system: object, pressure: float | None) -> list[Move]:
    moves = default_moves() if moves is None else [moves] if isinstance(moves, Move) else list(moves)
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
    ghost = chemistry.molecule(ghost) if isinstance(ghost, str) else ghost
    if len(ghost.topology.molecules) != 1 or ghost.fixed:
        raise InputError("the test particle must be one molecule with no fixed atoms")
    return chemistry.restore_rigid_bonds(replace(ghost, cell=None))
