"""From what a file or another program's object says to a structure, as the user's options have it."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..forcefields.forcefield_file import ForceFieldSource, load_forcefield
from ..formats.records import Record
from ..inference.elements import with_types
from ..inference.structures import infer_structure
from ..systems.structure import Structure
from .boundaries import Cell, is_none, lattice_of, notify_of_missing_cell
from .hydrogens import folded, takes_hydrogens
from .molfiles import completed, is_alkane_skeleton
from .pins import Selection, pins


def structure_of(
    record: Record,
    united_atom: bool | None,
    types: Mapping[Any, str] | None,
    cell: Cell,
    fixed: Selection,
    free: Selection | None,
    forcefield: ForceFieldSource | None,
    calculator: Any,
) -> Structure:
    parameters = None if forcefield is None else load_forcefield(forcefield)
    is_united = united_atom
    if united_atom is None:
        is_united = calculator is None and is_alkane_skeleton(record.sites)
    sites, positions, lattice = completed(record, not is_united and takes_hydrogens(parameters))
    sites = with_types(sites, types)
    if is_none(cell) and lattice is not None:
        # The cell that is dropped may still have split molecules, unless it is a mere bounding box.
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            positions = infer_structure(sites, positions, lattice, united_atom).positions
    if cell is not None:
        sites, lattice = replace(sites, pbc=(True, True, True)), lattice_of(cell)
    structure = infer_structure(
        sites, positions, lattice, united_atom, lambda atoms: pins(atoms, fixed, free)
    )
    if cell is None:
        notify_of_missing_cell(structure)
    return folded(structure, parameters) if united_atom else structure
