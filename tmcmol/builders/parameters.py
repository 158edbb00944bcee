"""Give a structure an energy."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, notify
from ..forcefields.assignment import assign
from ..forcefields.forcefield_file import TRAPPE, ForceFieldSource, load_forcefield
from ..forcefields.generic import generic_potential
from ..forcefields.perception import mean_lengths
from ..systems.molecules import distinct_molecules
from ..systems.structure import Structure
from ..systems.system import System
from .calculator_inputs import with_inputs_of
from .repairs import check_structure, prepared

AnyStructure = TypeVar("AnyStructure", bound=Structure)

NEEDS_ENERGY = (
    "give a force-field file (forcefield=...) or an ASE calculator (calculator=...),"
    " or import an OpenMM System with from_openmm"
)


def parameterise(
    structure: Structure,
    *,
    forcefield: ForceFieldSource | None = None,
    calculator: Any = None,
    keep_stereo: bool = True,
    name: str = "system",
) -> System:
    """Resolve a structure's parameters, repair it as a start, and hold its stereochemistry.

    Without a force field, united-atom alkanes get TraPPE-UA, and anything else needs a calculator.
    """
    check_calculator(calculator)
    check_structure(structure)
    topology = structure.topology
    if forcefield is None and _is_alkane(structure) and (topology.united_atom or calculator is None):
        notify("singly bonded carbons without hydrogens: using the TraPPE-UA alkane force field")
        forcefield = TRAPPE
    if forcefield is not None:
        potential = assign(load_forcefield(forcefield), topology)
    elif calculator is not None:
        notify("no force field was given: a generic model from the structure will steer the calculator")
        potential = generic_potential(structure)
    else:
        raise InputError(
            f"the structure is not a united-atom alkane, so it has no default energy: {NEEDS_ENERGY}"
        )
    system = System(
        topology,
        structure.positions,
        structure.cell,
        structure.fixed,
        potential=potential,
        calculator=calculator,
        name=name,
    )
    notify_of_bare_atoms(system)
    return prepared(system, keep_stereo)


def read(
    path: str | os.PathLike[str],
    *,
    topology: str | os.PathLike[str] | None = None,
    frame: int = -1,
    united_atom: bool | None = None,
    forcefield: ForceFieldSource | None = None,
    calculator: Any = None,
    fixed: Iterable[int] = (),
    keep_stereo: bool = True,
) -> System:
    """A system from a structure file, or from a trajectory (by default its last frame) and a `topology`."""
    from ..formats.reading import read_structure

    structure = pinned(read_structure(path, topology=topology, frame=frame, united_atom=united_atom), fixed)
    return parameterise(
        structure, forcefield=forcefield, calculator=calculator, keep_stereo=keep_stereo, name=Path(path).stem
    )


def from_ase(
    atoms: Any,
    *,
    united_atom: bool | None = None,
    forcefield: ForceFieldSource | None = None,
    calculator: Any = None,
    fixed: Iterable[int] = (),
    keep_stereo: bool = True,
) -> System:
    """A system from ASE `Atoms`, with their `FixAtoms` and, unless another is given, their calculator."""
    from ..formats.conversion import structure_from_ase

    structure = pinned(structure_from_ase(atoms, united_atom=united_atom), fixed)
    if calculator is None and _can_compute(atoms.calc):
        calculator = atoms.calc
    check_calculator(calculator)
    if calculator is not None:
        calculator = with_inputs_of(atoms, calculator)
    return parameterise(structure, forcefield=forcefield, calculator=calculator, keep_stereo=keep_stereo)


def from_mdtraj(
    trajectory: Any,
    *,
    frame: int = -1,
    united_atom: bool | None = None,
    forcefield: ForceFieldSource | None = None,
    calculator: Any = None,
    fixed: Iterable[int] = (),
    keep_stereo: bool = True,
) -> System:
    """A system from one frame of an MDTraj `Trajectory`, by default the last."""
    from ..formats.conversion import structure_from_mdtraj

    structure = pinned(structure_from_mdtraj(trajectory, frame=frame, united_atom=united_atom), fixed)
    return parameterise(structure, forcefield=forcefield, calculator=calculator, keep_stereo=keep_stereo)


def pinned(structure: AnyStructure, fixed: Iterable[int]) -> AnyStructure:
    if isinstance(fixed, str) or not isinstance(fixed, Iterable):
        raise InputError(f"fixed must be a list of atom indices, not {fixed!r}")
    return replace(structure, fixed=(*structure.fixed, *fixed))


def notify_of_bare_atoms(system: System) -> None:
    if system.calculator is not None and system.topology.united_atom:
        notify("the calculator will see each united atom as a bare heavy atom, without its hydrogens")


def check_calculator(calculator: Any) -> None:
    if calculator is not None and not _can_compute(calculator):
        raise InputError(f"calculator must be an ASE calculator that computes energies, not {calculator!r}")


def _can_compute(calculator: Any) -> bool:
    if isinstance(calculator, type) or not hasattr(calculator, "get_potential_energy"):
        return False
    from ase.calculators.singlepoint import SinglePointCalculator

    return not isinstance(calculator, SinglePointCalculator)


def _is_alkane(structure: Structure) -> bool:
    topology = structure.topology
    if set(topology.elements) != {"C"} or (topology.bond_orders > 1).any():
        return False
    for species in distinct_molecules(topology):
        lengths = mean_lengths(species, structure.positions)[species.topology.bond_orders == 0]
        # Double and aromatic bonds are about 1.34 and 1.40 A long.
        if len(lengths) and (lengths.min() < 1.37 or np.median(lengths) < 1.43):
            return False
    return True
