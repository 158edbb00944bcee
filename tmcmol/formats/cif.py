"""A crystal from a CIF, through ASE, with the labels of its sites."""

import io
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import open_lines

WHOLE = 0.99  # occupancy


def read_crystal(path: Path) -> tuple[Any, list[str]]:
    """The atoms of the unit cell, with its symmetry expanded, and the label of each.

    Any partial charges of the sites are the atoms' initial charges.
    """
    from ase.io.cif import parse_cif

    with open_lines(path) as lines:
        text = "".join(lines)
    with warnings.catch_warnings(action="ignore"):  # about settings, which the listed operations settle
        blocks = [block for block in parse_cif(io.StringIO(text)) if block.has_structure()]
        if len(blocks) != 1:
            raise InputError(f"it holds {len(blocks)} structures, and a host needs exactly one")
        atoms = blocks[0].get_atoms()
    labels = blocks[0].get("_atom_site_label") or blocks[0].get_symbols()
    for label, share in zip(labels, blocks[0].get("_atom_site_occupancy") or (), strict=False):
        if isinstance(share, int | float) and share < WHOLE:
            raise InputError(
                f"site {label} has an occupancy of {share:g}: choose one arrangement of the disordered sites"
            )
    sites = atoms.arrays.get("spacegroup_kinds", range(len(atoms)))
    charges = blocks[0].get("_atom_site_charge") or blocks[0].get("_atom_type_partial_charge")
    if isinstance(charges, list) and len(charges) == len(labels) and not set(charges) <= {"?", "."}:
        for label, charge in zip(labels, charges, strict=True):
            if not isinstance(charge, int | float):
                raise InputError(f"site {label} has the charge {charge!r}, which is not a number")
        atoms.set_initial_charges([charges[site] for site in sites])
    return atoms, [str(labels[site]) for site in sites]
