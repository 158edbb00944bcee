"""One molecule from its name or its SMILES string."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, notify
from ..forcefields.assignment import assign
from ..forcefields.forcefield_file import TRAPPE, ForceFieldSource, load_forcefield
from ..forcefields.generic import generic_potential
from ..systems.structure import MAX_MOLECULE_ATOMS, Structure
from ..systems.system import System
from . import smiles
from .alkanes import united_alkane, with_hydrogens
from .bond_lengths import check_bond_ranges, restore_beyond
from .boundaries import Cell, lattice_of, with_cutoff
from .electrons import with_electrons
from .hydrogens import check_hydrogens, takes_hydrogens
from .names import near_names, parse_alkane
from .parameters import NEEDS_ENERGY, check_calculator
from .pins import Selection, pinned
from .relaxation import relax
from .stereo import with_stereo


def molecule(
    name_or_smiles: str,
    *,
    forcefield: ForceFieldSource | None = None,
    calculator: Any = None,
    fixed: Selection = (),
    free: Selection | None = None,
    keep_stereo: bool = True,
    all_atom: bool = False,
    cell: Cell = None,
    cutoff: float | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
) -> System:
    """Build an alkane from its name, or any molecule from its SMILES string.

    Parameters
    ----------
    name_or_smiles : str
        Such as `octane`, `C24`, `2,2-dimethylpropane`, `cyclohexane` or `CC(=O)[O-]`.
    forcefield, calculator, fixed, free, keep_stereo, cell, cutoff, charge, multiplicity
        As in `read`.
    all_atom : bool, default=False
        Give an alkane its hydrogens. Otherwise it has them only under a calculator.

    Returns
    -------
    System
        Near a minimum of the energy. The backbone comes first, then branches, then hydrogens.

    Examples
    --------
    >>> import tmcmol
    >>> tmcmol.molecule("isobutane").topology.names
    ('CH3', 'CH', 'CH3', 'CH3')
    """
    if not isinstance(name_or_smiles, str):
        raise InputError(f"a molecule is given by its name or SMILES string, not by {name_or_smiles!r}")
    name = name_or_smiles.strip()
    check_calculator(calculator)
    parameters = None if forcefield is None else load_forcefield(forcefield)
    structure = _structure(name, all_atom or (calculator is not None and takes_hydrogens(parameters)))
    structure = replace(structure, cell=lattice_of(cell))
    topology, positions = structure.topology, structure.positions

    if parameters is None and topology.united_atom:
        parameters = load_forcefield(TRAPPE)
        if len(topology.bonds) == len(topology) < 5:
            notify(f"{name} gets TraPPE's parameters for chains, which were not made for so small a ring")
    if parameters is not None:
        potential = assign(parameters, topology)
        # A bond with no length of its own would shrink to a point.
        if not len(potential.terms["fene"].atoms) and potential.terms["spring"].parameters[:, 1].all():
            positions = relax(potential, positions, np.arange(len(topology)))
    elif calculator is not None:
        potential = generic_potential(structure)
    else:
        raise InputError(f"{name} with all its atoms has no default energy: {NEEDS_ENERGY}")

    potential = with_cutoff(potential, cutoff)
    system = System(
        topology, positions, structure.cell, potential=potential, calculator=calculator, name=name
    )
    if topology.united_atom:
        check_hydrogens(system)
    system = restore_beyond(system, 1e-12)
    check_bond_ranges(system)
    system = with_electrons(system, charge, multiplicity)
    return pinned(with_stereo(system) if keep_stereo else system, fixed, free)


def _structure(name: str, all_atom: bool) -> Structure:
    skeleton = parse_alkane(name)
    if skeleton is None:
        mol = smiles.parse_smiles(name)
        if mol is None:
            near = near_names(name)
            hint = (
                f"did you mean {' or '.join(near)}?" if near else "give an alkane's name or a SMILES string"
            )
            raise InputError(f"unknown molecule {name!r}; {hint}")
        skeleton = smiles.plain_skeleton(mol)
        if skeleton is None:
            return smiles.embedded(mol, all_atom or not smiles.is_alkane(mol))
    size = 5 * skeleton.size - 2 * len(skeleton.bonds) if all_atom else skeleton.size
    if size > MAX_MOLECULE_ATOMS:
        raise InputError(f"{name} has {size:,} atoms, past the limit of {MAX_MOLECULE_ATOMS:,}")
    united = united_alkane(skeleton)
    return with_hydrogens(united) if all_atom else united
