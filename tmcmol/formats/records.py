"""What a reader hands over: what the file says, before anything is inferred from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..systems.structure import Topology


@dataclass(frozen=True, eq=False)
class Sites:
    """The atoms of a file. None, or an empty string, stands for what the file does not say."""

    names: Sequence[str] | None = None
    elements: Sequence[str] | None = None
    types: Sequence[str] | None = None  # force-field labels, such as CH2_sp3
    masses: Floats | None = None
    bonds: Ints | None = None
    bond_orders: Floats | None = None
    bonds_complete: bool = True  # a PDB file may list only some
    residue_names: Sequence[str] | None = None
    residue_ids: Ints | None = None
    chain_ids: Sequence[str] | None = None
    fixed: tuple[int, ...] = ()
    # Only tmcmol's own files say this. They are taken at their word, with nothing inferred.
    united_atom: bool | None = None

    def __len__(self) -> int:
        return max(len(column) for column in (self.names, self.elements, self.masses) if column is not None)


class Snapshot(NamedTuple):
    """One frame. Its atoms are parsed on demand, as a trajectory needs them only once."""

    positions: Floats
    cell: Floats | None
    sites: Callable[[], Sites] | None


@dataclass(frozen=True, eq=False)
class Frames:
    """A trajectory in memory, in angstrom: positions (frames, atoms, 3), cells (frames, 3, 3) or None."""

    topology: Topology
    positions: Floats
    cells: Floats | None = None

    def __len__(self) -> int:
        return len(self.positions)


def frame_index(frame: int, count: int) -> int:
    """The index from 0 of a frame that may be counted from the end."""
    if count == 0:
        raise InputError("there are no atoms or frames in it")
    if not -count <= frame < count:
        raise InputError(f"frame {frame} is out of range: frames count from 0 to {count - 1}")
    return frame % count


def frame_range(frame: int | None, count: int) -> range:
    """The one frame asked for, or all of them."""
    return range(count) if frame is None else range(frame_index(frame, count), frame % count + 1)


def bond_indices(atom_ids: Sequence[object], pairs: Sequence[Sequence[object]]) -> Ints:
    """Bonds between a file's own atom numbers, as pairs of indices."""
    index = {atom_id: atom for atom, atom_id in enumerate(atom_ids)}
    if len(index) < len(atom_ids):
        raise InputError("two atoms have the same number, so bonds cannot refer to them")
    try:
        return np.array([(index[first], index[second]) for first, second in pairs], dtype=int).reshape(-1, 2)
    except KeyError as error:
        raise InputError(f"a bond refers to atom number {error.args[0]}, which is not in the file") from None
