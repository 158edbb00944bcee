"""CHARMM and X-PLOR structure files, which have atoms and bonds but no coordinates."""

from pathlib import Path
from string import ascii_letters

import numpy as np

from ..errors import InputError
from ..systems.structure import check_size
from .records import Sites, bond_indices
from .text import integer, numbers, open_lines, tally


def read_psf(path: Path) -> Sites:
    atoms: list[list[str]] = []
    with open_lines(path) as lines:
        for line in lines:
            count, _, heading = line.upper().partition("!")
            if heading.startswith("NATOM"):
                check_size(tally(count, "atoms"))
                atoms = lines.rows(int(count), 7, "atoms", comment="!")
            elif heading.startswith("NBOND") and atoms:
                ends: list[str] = []
                while len(ends) < 2 * tally(count, "bonds"):
                    ends += lines.rows(1, 2, "more line of bonds", comment="!")[0]
                return _sites(atoms, ends)
    raise InputError(
        f"the file is cut off, or is not a PSF: it has no {'!NBOND' if atoms else '!NATOM'} section"
    )


def _sites(atoms: list[list[str]], ends: list[str]) -> Sites:
    # With a blank segment name the charge, the first number with a point, comes one column early.
    atoms = [[atom[0], "", *atom[1:]] if "." in atom[5] else atom for atom in atoms]
    ids, segments, residue_ids, residue_names, names, types, _, masses = zip(
        *(atom[:8] for atom in atoms), strict=True
    )
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    return Sites(
        names=names,
        types=types,
        masses=numbers(masses, "the masses"),
        bonds=bond_indices(ids, pairs) if pairs else None,
        residue_names=residue_names,
        residue_ids=np.array(
            [integer(word.rstrip(ascii_letters), "a residue number") for word in residue_ids]
        ),
        chain_ids=segments,
    )
