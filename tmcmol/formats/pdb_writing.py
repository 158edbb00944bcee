"""Writing PDB files: trajectories, and the topology file that goes beside a DCD or XTC file."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ..arrays import Floats
from ..errors import InputError, notify
from ..systems.structure import Structure, Topology
from .cells import cell_parameters, standard_orientation
from .description import describe
from .pdb import DESCRIPTION, MAX_SERIAL, pdb_label
from .storage import FrameFile, Mark, replace_durably, scratch_beside
from .united_atoms import STANDARD_RESIDUES

_TOPOLOGY_MARK = b"REMARK 998 TMCMOL TOPOLOGY OF "
_MODEL_END = b"ENDMDL\n"


class _Layout:
    """Each model has its own CRYST1 and CONECT records, so the file is whole after every frame.

    There is no END, which ASE would read as one more frame with no atoms. The description closes the
    first model, because OVITO does not recognise a file that opens with many remarks.
    """

    def __init__(self, structure: Structure) -> None:
        topology = structure.topology
        description = describe(topology)
        remarks = [f"{DESCRIPTION}{description[at : at + 60]}\n" for at in range(0, len(description), 60)]
        self.remarks = "".join(remarks).encode()
        lines = [] if structure.cell is None else ["CRYST1%9.3f%9.3f%9.3f%7.2f%7.2f%7.2f P 1           1"]
        lines += ["MODEL %8d", *_atom_records(topology), *_bond_records(topology), "ENDMDL"]
        self.lines_per_frame = len(lines)
        self._template = ("\n".join(lines) + "\n").encode()

    def models(self, positions: Floats, cells: Floats | None, start: int) -> bytes:
        records = self._records(positions, cells, start)
        return records if start else records.replace(_MODEL_END, self.remarks + _MODEL_END, 1)

    def _records(self, positions: Floats, cells: Floats | None, start: int) -> bytes:
        positions, cells = standard_orientation(positions, cells)
        coordinates = positions.reshape(len(positions), -1)
        heads = np.arange(start + 1.0, start + 1 + len(positions))[:, None]
        if cells is not None:
            heads = np.hstack([cell_parameters(cells), heads])
        if coordinates.min() > -999.999 and coordinates.max() < 9999.999:
            return b"".join(self._template % tuple(row) for row in np.hstack([heads, coordinates]).tolist())
        if np.abs(coordinates).max() >= 1e6:
            raise InputError("a coordinate is past 1e6 A and does not fit a PDB file: use another format")
        notify("coordinates past 1000 A lose decimals in a PDB file; other formats keep them")
        template = self._template.replace(b"%8.3f" * 3, b"%8.8s" * 3)
        rows = zip(heads.tolist(), coordinates.tolist(), strict=True)
        return b"".join(template % (*head, *(b"%.3f" % value for value in row)) for head, row in rows)


def _atom_records(topology: Topology) -> Iterator[str]:
    for atom, element in enumerate(topology.elements):
        name, residue = pdb_label(topology.names[atom], 4), pdb_label(topology.residue_names[atom], 3)
        record = "ATOM" if residue in STANDARD_RESIDUES else "HETATM"
        name = f" {name}" if len(name) < 4 and len(element) == 1 else name
        number = topology.residue_ids[atom]
        labels = (
            f"{record:6}{(atom + 1) % (MAX_SERIAL + 1):5} {name:4} {residue:>3} "
            f"{pdb_label(topology.chain_ids[atom], 1):1}{number if -999 <= number < 0 else number % 10_000:4}"
        )
        yield labels.replace("%", "%%") + f"    %8.3f%8.3f%8.3f  1.00  0.00          {element.upper():>2}"


def _bond_records(topology: Topology) -> Iterator[str]:
    if len(topology) <= MAX_SERIAL:
        for atom, partners in enumerate(topology.neighbours):
            for at in range(0, len(partners), 4):
                yield "CONECT" + "".join(f"{other + 1:5}" for other in (atom, *partners[at : at + 4]))


class PDBStore(FrameFile):
    def __init__(self, path: Path, structure: Structure) -> None:
        _rescue_topology_file(path)
        super().__init__(path, structure)
        self._layout = _Layout(structure)

    def keep(self, frames: int) -> None:
        end = 0
        if frames:
            remarks, lines = self._layout.remarks, self._layout.lines_per_frame
            self.expect(self.end_of_lines(1, lines - 1), remarks + _MODEL_END, frames)
            end = self.end_of_lines(frames, lines, other_lines=remarks.count(b"\n"))
        self.file.truncate(end)

    def append(self, positions: Floats, cells: Floats | None, start: int) -> Mark:
        return self.extend(self._layout.models(positions, cells, start))


def _topology_names(trajectory: Path) -> Iterator[Path]:
    yield trajectory.with_suffix(".pdb")
    yield trajectory.with_name(f"{trajectory.name}.pdb")
    for number in count(2):
        yield trajectory.with_name(f"{trajectory.name}.{number}.pdb")


def _mark(trajectory: Path) -> bytes:
    return _TOPOLOGY_MARK + quote(trajectory.name).encode() + b"\n"


def _first_line(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.readline(1000)
    return b""


def own_topology_file(trajectory: Path) -> Path | None:
    """The topology file that was written for this trajectory, known by its first line."""
    for rank, path in enumerate(_topology_names(trajectory)):
        if _first_line(path) == _mark(trajectory):
            return path
        if rank > 0 and not path.exists():
            break
    return None


def _free_topology_name(trajectory: Path) -> Path:
    return next(path for path in _topology_names(trajectory) if not (path.exists() or path.is_symlink()))


def write_topology_file(trajectory: Path, structure: Structure) -> None:
    path = own_topology_file(trajectory) or _free_topology_name(trajectory)
    if path != trajectory.with_suffix(".pdb"):
        notify(f"the topology of {trajectory.name} is in {path.name}, as {trajectory.stem}.pdb was taken")
    layout = _Layout(structure)
    model = layout.models(
        structure.positions[None], None if structure.cell is None else structure.cell[None], 0
    )
    scratch = scratch_beside(path)
    try:
        scratch.write_bytes(_mark(trajectory) + model)
        replace_durably(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _rescue_topology_file(path: Path) -> None:
    """Before x.pdb is replaced, keep x.dcd or x.xtc readable if x.pdb is its topology."""
    for trajectory in (path.with_suffix(".dcd"), path.with_suffix(".xtc")):
        if trajectory.exists() and own_topology_file(trajectory) == path:
            moved = path.rename(_free_topology_name(trajectory))
            notify(f"the topology of {trajectory.name} has moved to {moved.name}")
