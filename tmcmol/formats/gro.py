"""GROMACS coordinate files, with as many decimals as they were written with."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..systems.structure import check_size
from .conversion import NANOMETRE
from .records import Sites, Snapshot
from .text import check_last_number, integer, numbers, open_lines, quoted, tally


def read_gro(path: Path) -> Iterator[Snapshot]:
    with open_lines(path) as lines:
        titled = False
        for line in lines:
            # The title may be blank, like the lines that trail a file.
            if not (titled and line.strip()):
                titled = True
                torn_title = bool(line.strip())
                continue
            count = tally(line, f"atoms on line {lines.number}")
            check_size(count)
            *atoms, box = lines.take(count + 1, f"its {count} atoms and the box")
            yield Snapshot(_positions(atoms), _cell(box), partial(_sites, atoms))
            titled = False
        if titled and torn_title:
            raise InputError(f"the file is cut off after the title on line {lines.number}")


def _positions(atoms: list[str]) -> Floats:
    # The width of a coordinate is the distance between decimal points.
    point = atoms[0].find(".", 20)
    width = atoms[0].find(".", point + 1) - point
    if point < 0 or width <= 0:
        raise InputError(f"expected coordinates with decimal points from column 21, not {quoted(atoms[0])}")
    words = [atom[20 + axis * width : 20 + (axis + 1) * width] for atom in atoms for axis in range(3)]
    return numbers(words, "the coordinates").reshape(-1, 3) * NANOMETRE


def _cell(line: str) -> Floats:
    words = line.split()
    if len(words) not in (3, 9):
        raise InputError(
            f"the box is cut off, or the atom count is wrong: {quoted(line)} is not 3 or 9 numbers"
        )
    check_last_number(line, words[:-1])
    cell = np.zeros(9)
    cell[[0, 4, 8, 1, 2, 3, 5, 6, 7][: len(words)]] = numbers(words, "the box")
    return cell.reshape(3, 3) * NANOMETRE


def _sites(atoms: list[str]) -> Sites:
    return Sites(
        names=[atom[10:15].strip() for atom in atoms],
        residue_names=[atom[5:10].strip() for atom in atoms],
        residue_ids=np.array([integer(atom[:5], "a residue number") for atom in atoms]),
    )
