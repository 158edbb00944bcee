"""A topology as the `arrays` and `info` of ASE atoms, which are also an extxyz file's columns and comment.

Array names follow ASE's PDB reader.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from string import punctuation
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..errors import notify
from ..systems.structure import Topology
from .records import Sites

_MARK = "tmcmol_atoms"  # how many atoms the bonds in `info` were written for
_LABELS = ("atomtypes", "residuenames", "residuenumbers", "chainids")
_EMPTY = "."


def topology_arrays(topology: Topology) -> dict[str, Any]:
    return {
        "id": np.arange(1, len(topology) + 1),
        "atomtypes": _words(topology.names),
        "masses": np.array(topology.masses, dtype=float),
        "residuenames": _words(topology.residue_names),
        "residuenumbers": np.array(topology.residue_ids, dtype=int),
        "chainids": _words(topology.chain_ids),
    }


def topology_info(topology: Topology, *, with_labels: bool = False) -> dict[str, Any]:
    """`with_labels` is for .traj files, which keep `info` and drop custom arrays."""
    info: dict[str, Any] = {_MARK: len(topology), "united_atom": bool(topology.united_atom)}
    if len(topology.bonds):
        info["bonds"] = " ".join(map(str, topology.bonds.ravel().tolist()))
        info["bond_orders"] = _joined([f"{order:g}" for order in topology.bond_orders])
    if with_labels:
        arrays = topology_arrays(topology)
        info |= {key: _joined(arrays[key].astype(str).tolist()) for key in _LABELS}
    return info


def sites_from_fields(
    symbols: Sequence[str], arrays: Mapping[str, Any], info: Mapping[str, Any], fixed: tuple[int, ...]
) -> Sites:
    count = len(symbols)
    ours = _MARK in info
    in_order = np.array_equal(arrays.get("id", range(1, count + 1)), range(1, count + 1))
    if ours and not (int(info[_MARK]) == count and in_order):
        notify("atoms were added, removed or reordered since their bonds were stored: finding bonds anew")
        ours = False
    if ours:
        arrays = {**{key: _split(info[key], count) for key in _LABELS if key in info}, **arrays}

    def labels(*keys: str) -> list[str] | None:
        column = next((arrays[key] for key in keys if key in arrays), None)
        return None if column is None else [_label(str(word)) for word in column]

    def values(dtype: type, *keys: str) -> Any:
        return next((np.array(arrays[key], dtype=dtype) for key in keys if key in arrays), None)

    sites = Sites(
        names=labels("atomtypes", "names", "name", "atom_name"),
        elements=symbols,
        masses=values(float, "masses", "mass"),
        residue_names=labels("residuenames"),
        residue_ids=values(int, "residuenumbers", "mol-id"),
        chain_ids=labels("chainids"),
        fixed=fixed,
    )
    if ours:
        bonds = np.array(_split(info.get("bonds", "")), dtype=int).reshape(-1, 2)
        orders = np.array(_split(info.get("bond_orders", "0"), len(bonds)), dtype=float)
        complete = sites.masses is not None and len(orders) == len(bonds)
        united_atom = str(info.get("united_atom")).startswith("T") if complete else None
        return replace(sites, bonds=bonds, bond_orders=orders if complete else None, united_atom=united_atom)
    # ASE's LAMMPS reader lists each atom's partners with the bond type, as in "1(1),3(2)".
    partners = [re.findall(r"(\d+)\(", text) for text in labels("bonds") or []]
    pairs = [(atom, int(other)) for atom, others in enumerate(partners) for other in others]
    return replace(sites, bonds=np.array(pairs)) if pairs else sites


def _words(labels: Sequence[str]) -> Any:
    """Labels as single words, since columns are split at spaces."""
    words = {label: quote(label, safe=punctuation.replace("%", "")) or _EMPTY for label in set(labels)}
    return np.array([words[label] for label in labels])


def _label(word: str) -> str:
    return "" if word == _EMPTY else unquote(word.strip())


def _joined(words: list[str]) -> str:
    """One word stands for a column that is the same throughout."""
    return words[0] if len(set(words)) == 1 else " ".join(words)


def _split(value: Any, count: int = 1) -> list[Any]:
    # ASE turns a string of numbers into an array when it reads extxyz.
    words = value.split() if isinstance(value, str) else np.ravel(value).tolist()
    return words * count if len(words) == 1 else words
