"""One molecule from its name."""

from collections.abc import Iterable

from ..errors import InputError
from ..system import System
from .alkanes import united_alkane
from .assignment import assign
from .bond_lengths import restore_beyond
from .forcefield_file import TRAPPE, ForceFieldSource, load_forcefield
from .names import parse_alkane


def molecule(
    name_or_smiles: str, *, forcefield: ForceFieldSource | None = None, fixed: Iterable[int] = ()
) -> System:
    skeleton = parse_alkane(name_or_smiles)
    if skeleton is None:
        raise InputError(f"unknown molecule {name_or_smiles!r}")
    built = united_alkane(skeleton)
    potential = assign(load_forcefield(forcefield or TRAPPE), built.topology)
    free = restore_beyond(System(built.topology, built.positions, potential=potential), 1e-12)
    return System(
        built.topology, free.positions, fixed=tuple(fixed), potential=potential, name=name_or_smiles
    )
