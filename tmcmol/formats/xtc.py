"""GROMACS's XTC format. MDTraj packs and unpacks the frames; here they are counted and appended."""

import errno
import os
import struct
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..systems.structure import check_size
from .cells import standard_orientation
from .conversion import NANOMETRE
from .records import Snapshot, frame_range
from .storage import FrameFile, Mark, too_few_frames

_MAGIC = 1995
_MOST_UNPACKED_ATOMS = 9


def _whole_frames(path: Path, most: int | None = None) -> tuple[int, int]:
    """How many whole frames the file starts with, up to `most`, and the offset of their end."""
    size, count, end = path.stat().st_size, 0, 0
    with path.open("rb") as file:
        while count != most:
            file.seek(end)
            header = file.read(92).ljust(92, b"\0")
            magic, atoms, packed_size = struct.unpack(">iI80xI", header)
            length = 56 + 12 * atoms if atoms <= _MOST_UNPACKED_ATOMS else 92 + (packed_size + 3) // 4 * 4
            if magic != _MAGIC or end + length > size:
                break
            if count == 0:
                check_size(atoms)
            count, end = count + 1, end + length
    return count, end


def read_xtc(path: Path, frame: int | None) -> Iterator[Snapshot]:
    from mdtraj.formats import XTCTrajectoryFile

    counted_from_start = frame is not None and frame >= 0
    count, end = _whole_frames(path)
    if end < path.stat().st_size and not (counted_from_start and frame in range(count)):
        raise InputError(f"the file is cut off or damaged after {count} whole frames")
    frames = frame_range(frame, count)
    step = max(1, 2**18 * count // end)
    with XTCTrajectoryFile(os.fspath(path)) as file:
        if frames.start:
            file.seek(frames.start)
        for first in frames[::step]:
            xyz, _, _, boxes = file.read(min(step, frames.stop - first))
            for index, positions in enumerate(xyz.astype(float) * NANOMETRE):
                yield Snapshot(
                    positions, None if boxes is None else boxes[index].astype(float) * NANOMETRE, None
                )


class XTCStore(FrameFile):
    def keep(self, frames: int) -> None:
        if frames:
            self.expect(0, struct.pack(">2i", _MAGIC, len(self.structure)), frames)
        found, end = _whole_frames(self.path, frames)
        if found < frames:
            raise too_few_frames(self.path, found, frames)
        self.file.truncate(end)

    def append(self, positions: Floats, cells: Floats | None, start: int) -> Mark:
        from mdtraj.formats import XTCTrajectoryFile

        positions, cells = standard_orientation(positions, cells)
        if np.abs(positions).max() >= 1e6:
            raise InputError("a coordinate is past 1e6 A and does not fit an XTC file: use another format")
        boxes = np.zeros((len(positions), 3, 3)) if cells is None else cells
        steps = np.arange(start, start + len(positions), dtype=np.int32)
        # MDTraj cannot append and may not report a full disk, so it packs into a file that is checked.
        with tempfile.TemporaryDirectory() as directory:
            packed = Path(directory, "block.xtc")
            with suppress(RuntimeError), XTCTrajectoryFile(os.fspath(packed), "w") as file:
                xyz, box = (
                    (values / NANOMETRE).astype(np.float32, order="C") for values in (positions, boxes)
                )
                file.write(xyz, time=steps.astype(np.float32), step=steps, box=box)
            if _whole_frames(packed)[0] != len(positions):
                raise OSError(errno.ENOSPC, f"no space left to pack frames in {tempfile.gettempdir()}")
            return self.extend(packed.read_bytes())
