"""ASE's .traj format.

ASE writes the first frame, with the header. It flushes and seeks several times for each later one, so those
are laid out here, a block at a time and byte for byte as ASE would: positions, then JSON after its length.
A table gives the offset of each frame's JSON. When it is full, one 42 times the size follows the next frame.
"""

import io
import json
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..systems.structure import Structure, check_size
from .ase_fields import topology_info
from .cells import periodic_cell
from .conversion import sites_from_ase, to_ase
from .records import Sites, Snapshot, frame_range
from .storage import FrameFile, Mark, other_system, too_few_frames

_SIGNATURE = b"- of UlmASE-Trajectory  "
_COUNT_AND_TABLE, _FIRST_TABLE = 32, 48  # offsets in the header
_HEADER_END = _FIRST_TABLE + 8
_GROWTH = 42


def read_traj(path: Path, frame: int | None) -> Iterator[Snapshot]:
    from ase.io import ulm

    try:
        with ulm.open(path) as file:
            for index in frame_range(frame, len(file)):
                item = file[index]
                check_size(len(item.proxy("positions")))
                periodic = [bool(flag) for flag in item.get("pbc", file.pbc)]
                cell = periodic_cell(np.array(item.cell, dtype=float), periodic)
                yield Snapshot(item.positions, cell, partial(_sites, path, index))
    except InputError:
        raise
    except (ValueError, AttributeError, ulm.InvalidULMFileError) as error:
        raise InputError(f"the file is cut off, or is not an ASE trajectory ({error})") from error


def _sites(path: Path, index: int) -> Sites:
    from ase.io import Trajectory

    with Trajectory(path) as trajectory:
        return sites_from_ase(trajectory[index])


class _Memory(io.BytesIO):
    def close(self) -> None:
        """Stay readable after ASE has closed it."""


class TrajStore(FrameFile):
    def __init__(self, path: Path, structure: Structure) -> None:
        super().__init__(path, structure)
        self._info = topology_info(structure.topology, with_labels=True)
        self._table, self._capacity = _FIRST_TABLE, 1
        positions = f'{{"ndarray": [[{len(structure)}, 3], "float64", %d]}}'
        info = json.dumps(self._info).replace("%", "%%")
        self._template = f'{{"positions.": {positions}, "cell": %a, "info": {info}}}'.encode()

    def keep(self, frames: int) -> None:
        self._table, self._capacity = _FIRST_TABLE, 1
        if frames == 0:
            self.file.truncate(0)
            return
        self.expect(0, _SIGNATURE, frames)
        end = self._end_of(frames)
        self.write_at(_COUNT_AND_TABLE, struct.pack("<2q", frames, self._table))
        self.file.truncate(end)
        self._clear_table_from(frames)

    def _clear_table_from(self, frame: int) -> None:
        """Forget the offsets of dropped frames, so that the file is that of an unbroken run."""
        end = self._table + 8 * self._capacity
        for start in range(self._table + 8 * frame, end, 1 << 20):
            zeros = bytes(min(1 << 20, end - start))
            if self.read_at(start, len(zeros)) == zeros:
                break
            self.write_at(start, zeros)

    def _end_of(self, frames: int) -> int:
        """Walk from the first frame, since after a kill the header may be behind or ahead of the data."""
        size, positions = self.size(), 24 * len(self.structure)
        offset = int.from_bytes(self.read_at(_FIRST_TABLE, 8), "little")
        for frame in range(frames):
            start = self.read_at(offset, 9) if _FIRST_TABLE < offset < size else b""
            end = offset + 8 + int.from_bytes(start[:8], "little")
            if len(start) == 9 and start[8:] != b"{":
                raise other_system(self.path)
            if frame == self._capacity:
                self._table, self._capacity = _aligned(end), self._capacity * _GROWTH
                end = self._table + 8 * self._capacity
            if len(start) < 9 or end > size:
                raise too_few_frames(self.path, frame, frames)
            if frame == 0 and b"[[%d, 3]" % len(self.structure) not in self.read_at(offset, end - offset):
                raise other_system(self.path)
            offset = _aligned(end) + positions
        return end

    def append(self, positions: Floats, cells: Floats | None, start: int) -> Mark:
        done = 0
        if start == 0:
            mark = self._write_first(positions[0], None if cells is None else cells[0])
            done = 1
        while done < len(positions):
            full = start + done == self._capacity
            block = slice(done, done + 1 if full else min(len(positions), self._capacity - start))
            offsets, mark = self._write_frames(positions[block], None if cells is None else cells[block])
            if full:
                self._grow_table()
            self.write_at(self._table + 8 * (start + done), np.array(offsets, dtype="<i8").tobytes())
            done = block.stop
        self.write_at(_COUNT_AND_TABLE, struct.pack("<2q", start + done, self._table))
        return mark

    def _write_first(self, positions: Floats, cell: Floats | None) -> Mark:
        from ase.io.trajectory import TrajectoryWriter

        atoms = to_ase(Structure(self.structure.topology, positions, cell, self.structure.fixed))
        atoms.info = self._info
        memory = _Memory()
        with TrajectoryWriter(memory, master=True) as writer:
            writer.write(atoms)
        self.extend(memory.getvalue())
        return Mark.of(_HEADER_END, memory.getvalue()[_HEADER_END:])  # later frames change the header

    def _write_frames(self, positions: Floats, cells: Floats | None) -> tuple[list[int], Mark]:
        end, pieces, offsets = self.size(), [], []
        lattices = [np.zeros((3, 3)).tolist()] * len(positions) if cells is None else cells.tolist()
        for frame, lattice in zip(positions.astype("<f8"), lattices, strict=True):
            begin = _aligned(end)
            text = self._template % (begin, lattice)
            pieces += [b"#" * (begin - end), frame.tobytes(), len(text).to_bytes(8, "little"), text]
            offsets.append(begin + frame.nbytes)
            end = offsets[-1] + 8 + len(text)
        return offsets, self.extend(b"".join(pieces))

    def _grow_table(self) -> None:
        end = self.size()
        self.extend(b"#" * (_aligned(end) - end) + self.read_at(self._table, 8 * self._capacity))
        self._table, self._capacity = _aligned(end), self._capacity * _GROWTH
        self.file.truncate(self._table + 8 * self._capacity)


def _aligned(offset: int) -> int:
    return (offset + 7) // 8 * 8
