"""Structures from SMILES strings, through RDKit."""

import re
from typing import Any

import numpy as np

from ..errors import InputError, notify, require
from ..systems import graph
from ..systems.molecules import single_molecule
from ..systems.structure import MAX_MOLECULE_ATOMS, Structure, neighbour_lists
from .alkanes import united_topology
from .names import Skeleton

MAX_EMBEDDED_ATOMS = 300  # RDKit's time grows as the cube of this
_SMILES = re.compile(r"(?:\[[^\]\s]+\]|Cl|Br|[BCNOPSFIbcnops0-9()=#:/\\%.-])+")


def parse_smiles(text: str) -> Any:
    """An RDKit molecule, its backbone first, or None if the text is not even shaped like SMILES."""
    if not _SMILES.fullmatch(text) or text[0].isdigit():
        return None
    if len(text) > 10 * MAX_MOLECULE_ATOMS:
        raise InputError(f"the SMILES string is too long: a molecule may have {MAX_MOLECULE_ATOMS:,} atoms")
    chem = require("rdkit.Chem", "smiles", f"reading {text!r} as SMILES")
    with chem.rdBase.BlockLogs():
        mol = chem.MolFromSmiles(text)
    if mol is None:
        raise InputError(f"{text!r} is not valid SMILES: check its brackets, ring closures and valences")
    if len(chem.GetMolFrags(mol)) > 1:
        raise InputError(f"{text!r} is more than one molecule: build each, then use pack or combine")
    if mol.GetNumAtoms() > MAX_MOLECULE_ATOMS:
        raise InputError(f"the SMILES string has more than the limit of {MAX_MOLECULE_ATOMS:,} atoms")
    if not _is_tree(mol):
        return mol
    neighbours = _neighbours(mol)
    order = graph.longest_path(neighbours)
    backbone = set(order)
    for root in order[:]:
        for start in neighbours[root]:
            if start not in backbone:
                order += graph.branch(neighbours, root, start)
    return chem.RenumberAtoms(mol, order)


def is_alkane(mol: Any) -> bool:
    return all(bond.GetBondTypeAsDouble() == 1 for bond in mol.GetBonds()) and all(
        atom.GetSymbol() == "C" and atom.GetTotalDegree() == 4 for atom in mol.GetAtoms()
    )


def plain_skeleton(mol: Any) -> Skeleton | None:
    """The skeleton of an acyclic alkane without stereo marks, which needs no embedding."""
    if not (is_alkane(mol) and _is_tree(mol)) or any(atom.GetChiralTag() for atom in mol.GetAtoms()):
        return None
    return Skeleton(mol.GetNumAtoms(), _bonds(mol), len(graph.longest_path(_neighbours(mol))), ring=False)


def embedded(mol: Any, all_atom: bool) -> Structure:
    """A conformer with an extended backbone, relaxed in one of RDKit's force fields."""
    from rdkit import Chem, rdBase
    from rdkit.Chem import AllChem, rdMolTransforms

    whole = Chem.AddHs(mol)
    Chem.SanitizeMol(whole)
    if whole.GetNumAtoms() > MAX_EMBEDDED_ATOMS:
        raise InputError(
            f"a SMILES string may have {MAX_EMBEDDED_ATOMS} atoms with its hydrogens,"
            f" not {whole.GetNumAtoms()}: read a larger molecule from a structure file"
        )
    with rdBase.BlockLogs():
        # Long chains often embed only from random coordinates.
        attempts = (
            AllChem.EmbedMolecule(whole, maxAttempts=20, randomSeed=1, useRandomCoords=random)
            for random in (whole.GetNumAtoms() > 60, True)
        )
        if all(conformer < 0 for conformer in attempts):
            raise InputError(
                f"RDKit found no coordinates for {Chem.MolToSmiles(mol)}: check its stereo marks"
            )
        path = graph.longest_path(_neighbours(mol)) if _is_tree(mol) else []
        for atoms in zip(path, path[1:], path[2:], path[3:], strict=False):
            bent = all(
                whole.GetAtomWithIdx(a).GetHybridization() != Chem.HybridizationType.SP for a in atoms[1:3]
            )
            if bent and whole.GetBondBetweenAtoms(*atoms[1:3]).GetBondTypeAsDouble() == 1:
                rdMolTransforms.SetDihedralDeg(whole.GetConformer(), *atoms, 180.0)
        if AllChem.MMFFHasAllMoleculeParams(whole):
            AllChem.MMFFOptimizeMolecule(whole, maxIters=2000)
        elif AllChem.UFFHasAllMoleculeParams(whole):
            AllChem.UFFOptimizeMolecule(whole, maxIters=2000)
    positions = whole.GetConformer().GetPositions()
    if not all_atom:
        return Structure(united_topology(mol.GetNumAtoms(), _bonds(mol)), positions[: mol.GetNumAtoms()])

    if charge := Chem.GetFormalCharge(whole):
        notify(f"the molecule has a charge of {charge:+d}, which a calculator must be told itself")
    elements = [atom.GetSymbol() for atom in whole.GetAtoms()]
    topology = single_molecule(
        [f"{element}{elements[: index + 1].count(element)}" for index, element in enumerate(elements)],
        elements,
        [atom.GetMass() for atom in whole.GetAtoms()],
        _bonds(whole),
        [bond.GetBondTypeAsDouble() for bond in whole.GetBonds()],
    )
    return Structure(topology, positions)


def _bonds(mol: Any) -> list[tuple[int, int]]:
    return [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in mol.GetBonds()]


def _neighbours(mol: Any) -> list[list[int]]:
    return neighbour_lists(mol.GetNumAtoms(), np.array(_bonds(mol)))


def _is_tree(mol: Any) -> bool:
    return mol.GetNumBonds() == mol.GetNumAtoms() - 1
