"""Which atoms are pinned."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from ..errors import InputError, whole_number
from ..formats.conversion import mdtraj_topology
from ..systems.structure import Structure, Topology

AnyStructure = TypeVar("AnyStructure", bound=Structure)
Selection = Iterable[int] | str  # indices, or MDTraj's language


def pinned(structure: AnyStructure, fixed: Selection, free: Selection | None = None) -> AnyStructure:
    return replace(structure, fixed=(*structure.fixed, *pins(structure.topology, fixed, free)))


def pins(topology: Topology, fixed: Selection, free: Selection | None) -> list[int]:
    """The atoms in `fixed`, and those that are not in `free`."""
    chosen = _selected(topology, fixed, "fixed")
    if free is None:
        return chosen
    spared = {
        whole_number("a free atom", atom, 0, len(topology) - 1) for atom in _selected(topology, free, "free")
    }
    return chosen + [atom for atom in range(len(topology)) if atom not in spared]


def _selected(topology: Topology, selection: Selection, option: str) -> list[int]:
    if not isinstance(selection, Iterable):
        raise InputError(f"{option} must be a list of atom indices or an MDTraj selection, not {selection!r}")
    if not isinstance(selection, str):
        return list(selection)
    try:
        atoms = mdtraj_topology(topology).select(selection).tolist()
    except Exception as error:  # the parser's, or any from evaluating what it made
        raise InputError(
            f"{option} must be whole numbers or an MDTraj selection like 'resid 8 to 13', not {selection!r}"
        ) from error
    if not atoms:
        raise InputError(f"the selection {selection!r} has no atoms")
    return list(atoms)
