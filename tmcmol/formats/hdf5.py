"""MDTraj's HDF5 format.

HDF5 rewrites its indexes in place, so a kill can lose frames that were safe long before. While a run lasts,
frames therefore also go to a plain journal beside the file, from which the file can be built again.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, require
from ..systems.structure import Structure, check_size
from .cells import cell_parameters, cells_from_parameters, standard_orientation
from .conversion import NANOMETRE, mdtraj_topology, sites_from_mdtraj
from .description import describe, described_sites
from .records import Sites, Snapshot, frame_range
from .storage import FrameFile, Mark, other_system, replace_durably, scratch_beside, sync_file, too_few_frames

_BLOCK_BYTES = 1 << 22
_SIGNATURE = b"\x89HDF"


def pytables() -> ModuleType:
    return require("tables", "hdf5", "the HDF5 format")


@contextmanager
def _root(path: Path) -> Iterator[Any]:
    tables = pytables()
    try:
        with tables.open_file(path) as file:
            yield file.root
    except (tables.HDF5ExtError, tables.NoSuchNodeError) as error:
        raise InputError("the file is cut off, damaged, in use or not an MDTraj trajectory") from error


def _row_type(atoms: int) -> np.dtype[Any]:
    """A frame of the journal: nanometres and degrees in single precision, with zeros for no cell."""
    return np.dtype([("atoms", "<i4"), ("xyz", "<f4", (atoms, 3)), ("cell", "<f4", (6,))])


def _rows(xyz: Floats) -> Any:
    rows = np.zeros(len(xyz), _row_type(xyz.shape[1]))
    rows["atoms"], rows["xyz"] = xyz.shape[1], xyz
    return rows


def _blocks(root: Any, frames: range) -> Iterator[Any]:
    row_type = _row_type(int(root.coordinates.shape[1]))
    step = max(1, _BLOCK_BYTES // row_type.itemsize)
    for first in frames[::step]:
        span = slice(first, min(first + step, frames.stop))
        rows = _rows(root.coordinates[span])
        if "cell_lengths" in root:
            rows["cell"] = np.hstack([root.cell_lengths[span], root.cell_angles[span]])
        yield rows


def _frame_count(root: Any) -> int:
    names = ("coordinates", "cell_lengths", "cell_angles")
    return min((len(root[name]) for name in names if name in root), default=0)


def read_hdf5(path: Path, frame: int | None) -> Iterator[Snapshot]:
    with _root(path) as root:
        frames = frame_range(frame, _frame_count(root))
        if not frames:
            return
        check_size(root.coordinates.shape[1])
        sites = partial(_sites, path) if "topology" in root else None
        for rows in _blocks(root, frames):
            cells = cells_from_parameters(rows["cell"].astype(float)) * NANOMETRE
            for positions, cell in zip(rows["xyz"].astype(float) * NANOMETRE, cells, strict=True):
                yield Snapshot(positions, cell, sites)


def _sites(path: Path) -> Sites:
    from mdtraj.formats import HDF5TrajectoryFile

    with _root(path) as root:
        described = described_sites(root.tmcmol.read().tobytes().decode()) if "tmcmol" in root else None
    if described is not None:
        return described
    with HDF5TrajectoryFile(os.fspath(path)) as file:
        return sites_from_mdtraj(file.topology)


def _journal_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.journal")


def _may_follow(path: Path, journal: Path) -> bool:
    """Whether a file could have come from `journal`, allowing for what a kill does to HDF5."""
    with suppress(InputError), _root(path) as root:
        first = next(_blocks(root, range(min(_frame_count(root), 1))), np.empty(0)).tobytes()
        return Mark.of(0, first).is_in(journal)
    return Mark.of(0, _SIGNATURE).is_in(path)


class HDF5Store:
    """The journal is the record. The HDF5 file follows it, and is open only while frames are added."""

    def __init__(self, path: Path, structure: Structure) -> None:
        self._path, self._structure = path, structure
        self._row_type = _row_type(len(structure))
        self._journal_path = _journal_of(path)
        self._journal: FrameFile | None = None
        self._in_step = False
        # PyTables has no one exception for a locked file or a failed write.
        self._failures = (pytables().HDF5ExtError, OSError, ValueError)

    @staticmethod
    def bears(path: Path, mark: Mark) -> bool:
        """A mark refers to the journal, which a file that was closed properly reproduces."""
        if (journal := _journal_of(path)).exists():
            return mark.is_in(journal) and _may_follow(path, journal)
        with suppress(InputError), _root(path) as root:
            size = _row_type(int(root.coordinates.shape[1])).itemsize
            frames = range(mark.start // size, min((mark.start + mark.length) // size, _frame_count(root)))
            return mark == Mark.of(mark.start, b"".join(rows.tobytes() for rows in _blocks(root, frames)))
        return False

    def keep(self, frames: int) -> None:
        running = self._journal is not None
        if self._journal is None:
            if frames:
                self._check_resumable(frames)
            self._journal = FrameFile(self._journal_path, self._structure)
        self._journal.file.truncate(frames * self._row_type.itemsize)
        self._in_step = False
        if not running:
            self._rebuild()

    def _check_resumable(self, frames: int) -> None:
        if not self._journal_path.exists():
            self._start_journal(frames)
        if (np.fromfile(self._journal_path, "<i4", 1) != len(self._structure)).any():
            raise other_system(self._path)
        found = self._journal_path.stat().st_size // self._row_type.itemsize
        if found < frames:
            raise too_few_frames(self._path, found, frames)

    def _start_journal(self, frames: int) -> None:
        """Copy back the frames of a file that was closed properly."""
        with _scratch(self._journal_path) as scratch:
            try:
                with _root(self._path) as root, scratch.open("wb") as file:
                    found = _frame_count(root)
                    fits = found >= frames and root.coordinates.shape[1] == len(self._structure)
                    for rows in _blocks(root, range(frames)) if fits else ():
                        file.write(rows.tobytes())
            except InputError as error:
                raise other_system(self._path) from error
            if not fits:
                raise (
                    too_few_frames(self._path, found, frames) if found < frames else other_system(self._path)
                )
            replace_durably(scratch, self._journal_path)

    def append(self, positions: Floats, cells: Floats | None, start: int) -> Mark:
        assert self._journal is not None
        positions, cells = standard_orientation(positions, cells)
        rows = _rows(positions / NANOMETRE)
        if cells is not None:
            rows["cell"] = cell_parameters(cells / NANOMETRE)
        mark = self._journal.extend(rows.tobytes())
        # A viewer that holds the file open must not end the run: close() then builds the file again.
        if self._in_step:
            self._in_step = False
            with suppress(*self._failures), self._open(self._path, "a") as file:
                self._write(file, rows, start)
                self._in_step = True
        return mark

    def sync(self) -> None:
        assert self._journal is not None
        self._journal.sync()

    def close(self) -> None:
        if self._journal is None:
            return
        self._journal.close()
        if not (self._in_step and self._matches_journal(self._path)):
            self._rebuild()
        sync_file(self._path)
        self._journal_path.unlink()

    def _open(self, path: Path, mode: str) -> Any:
        from mdtraj.formats import HDF5TrajectoryFile

        return HDF5TrajectoryFile(os.fspath(path), mode, compression=None)

    def _write(self, file: Any, rows: Any, start: int) -> None:
        lengths, angles = (None, None) if self._structure.cell is None else np.hsplit(rows["cell"], 2)
        file.write(rows["xyz"], np.arange(start, start + len(rows), dtype=np.float32), lengths, angles)

    def _journal_blocks(self) -> Iterator[Any]:
        with self._journal_path.open("rb") as file:
            while len(
                rows := np.fromfile(file, self._row_type, max(1, _BLOCK_BYTES // self._row_type.itemsize))
            ):
                yield rows

    def _rebuild(self) -> None:
        with _scratch(self._path) as scratch:
            with suppress(*self._failures), self._open(scratch, "a") as file:
                file.topology = mdtraj_topology(self._structure.topology)
                description = np.frombuffer(describe(self._structure.topology).encode(), dtype=np.uint8)
                file.root._v_file.create_array("/", "tmcmol", description)
                start = 0
                for rows in self._journal_blocks():
                    self._write(file, rows, start)
                    start += len(rows)
            if not self._matches_journal(scratch):
                raise OSError(errno.EIO, "the HDF5 file does not hold what was written: is the disk full?")
            replace_durably(scratch, self._path)
        self._in_step = True

    def _matches_journal(self, path: Path) -> bool:
        """PyTables may not report a failed write, so the file is read back."""
        frames = self._journal_path.stat().st_size // self._row_type.itemsize
        with suppress(*self._failures), _root(path) as root:
            if "tmcmol" in root and _frame_count(root) == frames:
                pairs = zip(self._journal_blocks(), _blocks(root, range(frames)), strict=False)
                return all(written.tobytes() == stored.tobytes() for written, stored in pairs)
        return False


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    scratch = scratch_beside(path)
    scratch.unlink(missing_ok=True)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)
