"""Structures and trajectories from files."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError, whole_number
from ..systems.structure import Structure
from .cells import real_cell
from .dcd import read_dcd
from .gro import read_gro
from .hdf5 import read_hdf5
from .inference import infer_structure, unwrapper
from .lammps import read_lammps
from .mol2 import read_mol2
from .pdb import read_pdb
from .pdb_writing import own_topology_file
from .psf import read_psf
from .records import Frames, Sites, Snapshot, frame_index
from .sdf import read_sdf
from .traj import read_traj
from .xtc import read_xtc
from .xyz import read_xyz

__all__ = ["EXTENSIONS", "Frames", "iter_frames", "read_structure", "read_trajectory"]

_PathLike = str | os.PathLike[str]

# Text is read from the start, whereas a binary reader can go straight to one frame.
_TEXT_READERS: dict[str, Callable[[Path], Iterator[Snapshot]]] = {
    **dict.fromkeys((".pdb", ".ent"), read_pdb),
    ".gro": read_gro,
    ".mol2": read_mol2,
    **dict.fromkeys((".sdf", ".mol"), read_sdf),
    **dict.fromkeys((".lammps", ".data", ".lmp"), read_lammps),
    **dict.fromkeys((".extxyz", ".xyz"), read_xyz),
}
_BINARY_READERS: dict[str, Callable[[Path, int | None], Iterator[Snapshot]]] = {
    ".traj": read_traj,
    ".dcd": read_dcd,
    ".xtc": read_xtc,
    **dict.fromkeys((".h5", ".hdf5"), read_hdf5),
}
EXTENSIONS = (".psf", *_TEXT_READERS, *_BINARY_READERS)


def read_structure(
    path: _PathLike, *, topology: _PathLike | None = None, frame: int = -1, united_atom: bool | None = None
) -> Structure:
    """The structure in a file, or one frame of a trajectory: by default the last.

    `topology` names another file to take atoms and bonds from, such as a PSF. `united_atom` says whether
    carbons include their hydrogens, where the file leaves that open.
    """
    frame = whole_number("frame", frame, -(2**62))
    coordinates, topology = _sources(path, topology)
    with _blaming(coordinates):
        snapshot = _snapshot(coordinates, frame)
    sites = _sites(coordinates, snapshot, topology)
    with _blaming(coordinates):
        return infer_structure(sites, snapshot.positions, snapshot.cell, united_atom)


def read_trajectory(
    path: _PathLike, *, topology: _PathLike | None = None, united_atom: bool | None = None
) -> Frames:
    """Read every frame of a file into memory.

    Parameters
    ----------
    path, topology, united_atom
        As in `tmcmol.read`.

    Returns
    -------
    Frames
        The first frame's `topology`, `positions` (frames, atoms, 3), and `cells` (frames, 3, 3) or None.
        Lengths are in angstrom, and molecules are whole.

    Examples
    --------
    >>> tmcmol.read_trajectory("out.dcd").positions.mean(axis=0)  # doctest: +SKIP
    """
    first, frames = _open_trajectory(path, topology, united_atom)
    positions, cells = zip(*frames, strict=True)
    return Frames(first.topology, np.array(positions), None if first.cell is None else np.array(cells))


def iter_frames(
    path: _PathLike, *, topology: _PathLike | None = None, united_atom: bool | None = None
) -> Iterator[Structure]:
    """Read the frames of a file one at a time, in constant memory.

    Parameters
    ----------
    path, topology, united_atom
        As in `tmcmol.read`.

    Yields
    ------
    Structure
        With `positions` and `cell` in angstrom. All share one `topology`.
    """
    first, frames = _open_trajectory(path, topology, united_atom)
    return (Structure(first.topology, positions, cell, first.fixed) for positions, cell in frames)


def _open_trajectory(
    path: _PathLike, topology: _PathLike | None, united_atom: bool | None
) -> tuple[Structure, Iterator[tuple[Floats, Floats | None]]]:
    coordinates, topology = _sources(path, topology)
    with _blaming(coordinates):
        snapshot = _snapshot(coordinates, 0)
    sites = _sites(coordinates, snapshot, topology)
    with _blaming(coordinates):
        first = infer_structure(sites, snapshot.positions, snapshot.cell, united_atom)
    return first, _whole_frames(coordinates, first, sites)


def _whole_frames(path: Path, first: Structure, sites: Sites) -> Iterator[tuple[Floats, Floats | None]]:
    unwrap = unwrapper(first.topology, sites)
    suffix = path.suffix.lower()
    with _blaming(path):
        snapshots = (
            _TEXT_READERS[suffix](path) if suffix in _TEXT_READERS else _BINARY_READERS[suffix](path, None)
        )
        for index, (positions, cell, _) in enumerate(snapshots):
            cell = real_cell(cell, quiet=True)
            if len(positions) != len(first):
                raise InputError(f"frame {index} has {len(positions)} atoms, but the first has {len(first)}")
            if (cell is None) != (first.cell is None):
                raise InputError(f"only one of frames 0 and {index} has a cell")
            if not (np.isfinite(positions).all() and (cell is None or np.isfinite(cell).all())):
                raise InputError(f"frame {index} has a NaN or infinite coordinate")
            yield positions if cell is None else unwrap(positions, cell), cell


def _sources(path: _PathLike, topology: _PathLike | None) -> tuple[Path, Path | None]:
    """The files with the coordinates and, if it is another, the topology."""
    coordinates = _existing(path)
    if coordinates.suffix.lower() != ".psf":
        return coordinates, None if topology is None else _existing(topology)
    if topology is not None:
        raise InputError(
            f"{path} has no coordinates: give it as the topology, and a coordinate file as the path"
        )
    beside = _beside(coordinates, EXTENSIONS[1:])
    if beside is None:
        raise InputError(
            f"{path} has no coordinates, and there is no {coordinates.stem}.pdb or the like beside it: "
            "read the coordinate file, with this one as its topology"
        )
    return _existing(beside), coordinates


def _existing(path: _PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    path = Path(path).expanduser()
    with _blaming(path):
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "no such file")
        if path.suffix.lower() not in EXTENSIONS:
            raise InputError(f"unknown format {path.suffix!r}; these are read: {', '.join(EXTENSIONS)}")
        if path.stat().st_size == 0:
            raise InputError("the file is empty")
    return path


def _beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    spellings = chain.from_iterable((suffix, suffix.upper()) for suffix in suffixes)
    return next((other for other in map(path.with_suffix, spellings) if other.is_file()), None)


def _snapshot(path: Path, frame: int) -> Snapshot:
    suffix = path.suffix.lower()
    if suffix in _BINARY_READERS:
        [snapshot] = _BINARY_READERS[suffix](path, frame)
        return snapshot
    latest: deque[Snapshot] = deque(maxlen=max(-frame, 1))
    count = 0
    for count, snapshot in enumerate(_TEXT_READERS[suffix](path), start=1):
        if count == frame + 1:
            return snapshot
        if latest and len(snapshot.positions) < len(latest[-1].positions) and suffix == ".pdb":
            raise InputError(f"the file is cut off, or mixes systems: model {count} has fewer atoms")
        latest.append(snapshot)
    frame_index(frame, count)
    return latest[0]


def _sites(path: Path, snapshot: Snapshot, topology: Path | None) -> Sites:
    if topology is None and snapshot.sites is None:
        beside = own_topology_file(path) or _beside(path, (".psf", *_TEXT_READERS))
        if beside is None:
            raise InputError(
                f"{path} has only coordinates, and there is no {path.stem}.pdb or the like beside it: "
                "name a file with its atoms with --topology (topology= in Python)"
            )
        topology = _existing(beside)
    with _blaming(topology or path):
        if topology is not None and topology.suffix.lower() == ".psf":
            return read_psf(topology)
        sites = snapshot.sites if topology is None else _snapshot(topology, 0).sites
        if sites is None:
            raise InputError("this file has only coordinates, so it cannot serve as a topology")
        return sites()


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Name the file in whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except (ValueError, LookupError, OverflowError, RuntimeError) as error:
        raise InputError(f"{path}: the file is damaged, or not a {path.suffix} file ({error})") from error
