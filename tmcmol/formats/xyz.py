"""XYZ and extended XYZ. ASE's reader takes a site called CH3 for an unknown element, so this is our own."""

import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import chemical_symbols

from ..arrays import Floats
from ..errors import InputError
from ..systems.structure import Structure, check_size
from .ase_fields import sites_from_fields, topology_arrays, topology_info
from .cells import periodic_cell
from .records import Sites, Snapshot
from .storage import FrameFile, Mark
from .text import check_last_number, numbers, open_lines, quoted, tally

_KEY_VALUE = re.compile(r"""\b(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|\{([^}]*)\}|\[([^=]*)\]|(\S+))""")
_PLAIN_COLUMNS = "species:S:1:pos:R:3"


def read_xyz(path: Path) -> Iterator[Snapshot]:
    with open_lines(path) as lines:
        for line in lines:
            if not line.strip():
                continue
            count = tally(line.split()[0], f"atoms on line {lines.number}")
            check_size(count)
            comment, *atoms = lines.take(count + 1, f"its {count} atoms")
            info = {key.lower(): "".join(value) for key, *value in _KEY_VALUE.findall(comment)}
            columns, width = _columns(info.get("properties", _PLAIN_COLUMNS))
            rows = [atom.split() for atom in atoms]
            if min(map(len, rows)) < width:
                short = next(atom for atom, row in enumerate(rows) if len(row) < width)
                raise InputError(
                    f"line {lines.number - count + short + 1} is cut off, or has fewer than {width} columns: "
                    + quoted(atoms[short])
                )
            if not atoms[-1].endswith("\n") and count > 2:
                check_last_number(atoms[-1], [row[-1] for row in rows[:-1]] + rows[-1][-3:-1])
            where = columns["pos"]
            positions = numbers([word for row in rows for word in row[where]], "the coordinates")
            yield Snapshot(positions.reshape(-1, 3), _cell(info), partial(_sites, rows, columns, info))


@cache
def _columns(properties: str) -> tuple[dict[str, slice], int]:
    columns, width = {}, 0
    for name, size in re.findall(r"([^:]+):[SRIL]:(\d+)", properties):
        columns[name.lower()] = slice(width, width + int(size))
        width += int(size)
    if not re.search(r"(^|:)pos:R:3", properties, re.IGNORECASE) or not {"species", "z"} & set(columns):
        raise InputError(f"Properties must include species:S:1 and pos:R:3, not only {quoted(properties)}")
    return columns, width


def _cell(info: dict[str, str]) -> Floats | None:
    if "lattice" not in info:
        return None
    lattice = numbers(re.findall(r"[^\s,\[\]]+", info["lattice"]), "Lattice")
    if len(lattice) != 9:
        raise InputError(f"Lattice must have nine numbers, not {len(lattice)}")
    periodic = [word[0] in "Tt1" for word in re.findall(r"\w+", info.get("pbc", "T"))]
    return periodic_cell(lattice.reshape(3, 3), periodic)


def _sites(rows: list[list[str]], columns: dict[str, slice], info: dict[str, str]) -> Sites:
    arrays: dict[str, Any] = {name: [row[where.start] for row in rows] for name, where in columns.items()}
    if "id" in arrays:
        arrays["id"] = numbers(arrays["id"], "the id column")
    symbols = {str(number): symbol for number, symbol in enumerate(chemical_symbols)}
    species = [symbols.get(word, word) for word in arrays.get("species") or arrays["z"]]
    elements = [word if word in chemical_symbols else "" for word in species]
    if "" in elements:
        arrays.setdefault("atomtypes", species)
    fixed: list[int] = []
    if "move_mask" in columns:
        free = np.array([[word[0] in "Tt1" for word in row[columns["move_mask"]]] for row in rows])
        for atom in np.flatnonzero(free.any(axis=1) != free.all(axis=1))[:1]:
            raise InputError(f"move_mask pins atom {atom} in some directions only, which is not supported")
        fixed = np.flatnonzero(~free[:, 0]).tolist()
    return sites_from_fields(elements, arrays, info, tuple(fixed))


class XYZStore(FrameFile):
    """Each frame stands alone, with names and bonds. Only its numbers are formatted anew."""

    def __init__(self, path: Path, structure: Structure) -> None:
        super().__init__(path, structure)
        topology = structure.topology
        arrays = topology_arrays(topology)
        if structure.fixed:
            arrays["move_mask"] = ~np.isin(np.arange(len(topology)), structure.fixed)
        kinds = {"U": "S", "f": "R", "i": "I", "b": "L"}
        properties = "".join(f":{name}:{kinds[array.dtype.kind]}:1" for name, array in arrays.items())
        info = " ".join(f'{key}="{_word(value)}"' for key, value in topology_info(topology).items())
        cell = 'pbc="F F F"' if structure.cell is None else f'Lattice="{" ".join(["%r"] * 9)}" pbc="T T T"'
        lines = [str(len(topology)), f"{cell} Properties={_PLAIN_COLUMNS}{properties} {info}"]
        for element, *row in zip(
            topology.elements, *(array.tolist() for array in arrays.values()), strict=True
        ):
            lines.append(
                f"{element:2} %15.10f %15.10f %15.10f " + " ".join(map(_word, row)).replace("%", "%%")
            )
        self._template = ("\n".join(lines) + "\n").encode()

    def keep(self, frames: int) -> None:
        end = 0
        if frames:
            self.expect(0, b"%d\n" % len(self.structure), frames)
            end = self.end_of_lines(frames, len(self.structure) + 2)
        self.file.truncate(end)

    def append(self, positions: Floats, cells: Floats | None, start: int) -> Mark:
        values = positions.reshape(len(positions), -1)
        if cells is not None:
            values = np.hstack([cells.reshape(-1, 9), values])
        return self.extend(b"".join(self._template % tuple(row) for row in values.tolist()))


def _word(value: object) -> str:
    return str(value)[0] if isinstance(value, bool) else str(value)
