"""Build a RASPA3 system of flexible alkanes.

raspalib 3.1.0 has the CBMC code for flexible molecules, but from Python its ConnectivityTable and
IntraMolecularPotentials can only be made empty, so their fields are filled in with ctypes. That sets
input data only, and ties this file to the 64-bit Linux wheel of that version.
"""

import ctypes
import os
import struct
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import alkanes
import numpy as np

VERSION = "3.1.0"
KELVIN = 1.380650324e-23 / 1.6605402e-23  # in RASPA3's unit of energy

# RASPA3's numbers for the potential forms, and the places of its lists in IntraMolecularPotentials.
FIXED_BOND, HARMONIC_BEND, TRAPPE_TORSION, LENNARD_JONES = 1, 2, 5, 0
BOND_LIST, BEND_LIST, TORSION_LIST, PAIR_LIST = 1, 3, 6, 13
RECORD_VERSION = 1
KEPT_SITES_OFFSET = 54  # words from a Component's connectivity table to partialReinsertionFixedAtoms

# Both are read on import. The banner would spoil the JSON, and the timer sees one thread only.
os.environ["RASPALIB_QUIET"] = "1"
os.environ["OMP_NUM_THREADS"] = "1"
try:
    import raspalib
except ImportError:
    sys.exit(f"RASPA3 is not installed: pip install raspalib=={VERSION}")
if raspalib.__version__ != VERSION or sys.platform != "linux":
    sys.exit(f"this needs raspalib {VERSION} on Linux, not {raspalib.__version__} on {sys.platform}")


def make_system(
    alkane: alkanes.Alkane,
    count: int,
    box: float,
    temperature: float,
    move_probabilities: dict[str, float],
    kept_sites: Sequence[Sequence[int]] = (),
) -> Any:
    """`count` molecules in a cubic box. A partial regrowth leaves one set of `kept_sites` in place."""
    force_field = raspalib.ForceField(
        [
            raspalib.PseudoAtom(name, False, alkanes.MASS[kind], 0.0)
            for kind, name in alkanes.SITE_NAME.items()
        ],
        [raspalib.VDWParameters(*alkanes.EPSILON_SIGMA[kind]) for kind in alkanes.SITE_NAME],
        cutoff_molecule_vdw=alkanes.CUTOFF,
        shifted=False,
        tail_corrections=False,
        use_charge=False,
    )
    atoms = [raspalib.Atom((0.0, 0.0, 0.0), type=kind - 1) for kind in alkane.kinds]
    critical_point = 425.0, 3.8e6, 0.2  # required, but unused at a fixed number of molecules
    table, potentials = raspalib.ConnectivityTable(), raspalib.IntraMolecularPotentials()
    with ExitStack() as loans:
        _lend_bonds(loans, table, alkane)
        for place, records in _term_records(alkane).items():
            lend(loans, words_of(potentials, 46), 1 + 3 * place, vector(loans, b"".join(records)))
        component = raspalib.Component(
            force_field,
            "alkane",
            *critical_point,
            atoms,
            table,
            potentials,
            particle_probabilities=raspalib.MCMoveProbabilities(**move_probabilities),
        )
        if kept_sites:
            _lend_kept_sites(loans, component, alkane.size, kept_sites)
        return raspalib.System(
            force_field,
            raspalib.SimulationBox(box, box, box),
            external_temperature=temperature,
            components=[component],
            initial_number_of_molecules=[count],
        )


def _term_records(alkane: alkanes.Alkane) -> dict[int, list[bytes]]:
    """Each term as its C++ struct: version, sites, potential form, parameters."""
    return {
        BOND_LIST: [
            struct.pack("4Q4d", RECORD_VERSION, *sites, FIXED_BOND, alkanes.BOND_LENGTH, 0, 0, 0)
            for sites in alkane.bonds
        ],
        BEND_LIST: [
            struct.pack(
                "5Q4d", RECORD_VERSION, *sites, HARMONIC_BEND, alkanes.BEND_STIFFNESS * KELVIN, angle, 0, 0
            )
            for sites, angle in alkane.bends.items()
        ],
        TORSION_LIST: [
            struct.pack("6Q6d", RECORD_VERSION, *sites, TRAPPE_TORSION, *np.multiply(series, KELVIN), 0, 0)
            for sites, series in alkane.torsions.items()
        ],
        PAIR_LIST: [
            struct.pack("4Q5d", RECORD_VERSION, *sites, LENNARD_JONES, 1.0, epsilon * KELVIN, sigma, 0, 0)
            for sites, (epsilon, sigma) in alkane.pairs.items()
        ],
    }


def _lend_bonds(loans: ExitStack, table: Any, alkane: alkanes.Alkane) -> None:
    """The table is a site count and a std::vector<bool> (data, bits, words) of the adjacency matrix."""
    size = alkane.size
    bits = sum(1 << (a * size + b) | 1 << (b * size + a) for a, b in alkane.bonds)
    word_count = size**2 // 64 + 1
    address = vector(loans, bits.to_bytes(8 * word_count, "little"))[0]
    lend(loans, words_of(table, 5), 1, [size, address, size**2, word_count])


def _lend_kept_sites(
    loans: ExitStack, component: Any, size: int, kept_sites: Sequence[Sequence[int]]
) -> None:
    words = words_of(component, 160)
    (table,) = (
        i for i in range(100) if (words[i], words[i + 1], words[i + 3]) == (RECORD_VERSION, size, size**2)
    )
    sets = [word for sites in kept_sites for word in vector(loans, _pack_words(sites))]
    lend(loans, words, table + KEPT_SITES_OFFSET, vector(loans, _pack_words(sets)))


def _pack_words(values: Sequence[int]) -> bytes:
    return struct.pack(f"{len(values)}Q", *values)


def words_of(instance: Any, count: int) -> ctypes.Array:
    """The first 64-bit words of the C++ object inside a nanobind instance."""
    start = id(instance) + ctypes.c_int32.from_address(id(instance) + 16).value
    return (ctypes.c_uint64 * count).from_address(start)


def lend(loans: ExitStack, words: ctypes.Array, start: int, values: list[int]) -> None:
    """Overwrite words until `loans` closes, so that C++ copies our data but never frees it."""
    span = slice(start, start + len(values))
    loans.callback(words.__setitem__, span, words[span])
    words[span] = values


def vector(loans: ExitStack, data: bytes) -> list[int]:
    """A libc++ std::vector (begin, end, capacity) over bytes that live until `loans` closes."""
    buffer = ctypes.create_string_buffer(data)
    loans.callback(lambda: buffer)
    begin = ctypes.addressof(buffer)
    return [begin, begin + len(data), begin + len(data)]
