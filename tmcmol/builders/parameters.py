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
    """Build a system from a structure file, or from one frame of a trajectory.

    Parameters
    ----------
    path : str or path
        The file. Its name selects the format.
    topology : str or path, optional
        Another file to take atoms and bonds from, such as a PSF.
    frame : int, default=-1
        Which frame, from 0, or from the end if negative.
    united_atom : bool, optional
        Whether carbons include their hydrogens, where the file leaves that open.
    forcefield : str or path, optional
        A force-field file, or "trappe-ua", which is the default for united-atom alkanes.
    calculator : ASE calculator, optional
        The energy to sample. The force field, or a generic model, then only steers the trials.
    fixed : iterable of int, default=()
        Atoms to pin, counted from 0, besides those that the file pins.
    keep_stereo : bool, default=True
        Hold stereocentres and double bonds in their present form.

    Returns
    -------
    System
        In angstrom, with whole molecules. Each repair gives a `Notice`.

    Examples
    --------
    >>> import tmcmol
    >>> chain = tmcmol.read("chain.pdb", fixed=[0, 1])  # doctest: +SKIP
    >>> liquid = tmcmol.read("run.dcd", topology="box.psf", frame=0)  # doctest: +SKIP
    """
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
    """Build a system from ASE atoms.

    Parameters
    ----------
    atoms : ase.Atoms
        `FixAtoms` pins atoms, and `atoms.calc` is the calculator unless another is given.
    united_atom, forcefield, calculator, fixed, keep_stereo
        As in `read`.

    Returns
    -------
    System

    Examples
    --------
    >>> import ase.build, tmcmol
    >>> from ase.calculators.emt import EMT
    >>> len(tmcmol.from_ase(ase.build.molecule("C2H6"), calculator=EMT()).topology.bonds)
    7
    """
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
    """Build a system from one frame of an MDTraj trajectory.

    Parameters
    ----------
    trajectory : mdtraj.Trajectory
        With a topology. Its nanometres become angstrom.
    frame, united_atom, forcefield, calculator, fixed, keep_stereo
        As in `read`.

    Returns
    -------
    System
    """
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
