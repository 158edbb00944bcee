"""Which element each site is, from whatever the file offers: a name, a type, a symbol or a mass."""

import re
from functools import cache

import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from ..arrays import Floats
from ..errors import InputError, notify
from .records import Sites

BEAD_NAME = "B"
CARBON_MASS, HYDROGEN_MASS = 12.011, 1.008

_SITE_NAME = re.compile(r"_?CH([0-4]?)(?![0-9])", re.IGNORECASE)
_ORGANIC = {"H", "C", "N", "O", "S", "P", "F"}
# Spelled in capitals these are usually positions in a molecule, as CA is the alpha carbon.
_FALSE_METALS = {
    *("CA", "CD", "CE", "CF", "CM", "CN", "CO", "CR", "CS", "HE", "HF", "HG", "HO", "HS"),
    *("NA", "NB", "ND", "NE", "NH", "NO", "NP", "OG", "OS", "PA", "PB", "PD", "SB", "SC", "SG", "SM"),
}
_CHARMM_IONS = {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs"}


def element_masses(elements: list[str]) -> Floats:
    return atomic_masses[[atomic_numbers[element] for element in elements]]


@cache
def hydrogens_in_name(name: str) -> int | None:
    """How many hydrogens a united-atom name such as CH3, _CH2 or CH2_sp3 stands for."""
    match = _SITE_NAME.match(name)
    return int(match[1] or 1) if match else None


def hydrogens_in_mass(mass: float, tolerance: float = 0.009) -> int | None:
    """How many hydrogens a carbon of this mass carries. CH2 and nitrogen are only 0.02 apart."""
    count = round((mass - CARBON_MASS) / HYDROGEN_MASS)
    return count if 1 <= count <= 4 and abs(CARBON_MASS + count * HYDROGEN_MASS - mass) < tolerance else None


def are_beads(sites: Sites) -> bool:
    """Whether these are the beads of a model with no chemistry: named B, or with masses in reduced units."""
    if sites.masses is not None and sites.masses.max() < 3.5:
        return bool(np.any(sites.masses == 1) or sites.elements is None or "C" in sites.elements)
    named_so = sites.names is not None and set(sites.names) == {BEAD_NAME}
    return named_so and (sites.elements is None or set(sites.elements) <= {"C", ""})


def identify(sites: Sites, in_molecule: list[bool]) -> list[str]:
    """The element of each site. `in_molecule` marks those within bonding distance of another."""
    blank = [""] * len(sites)
    masses = [0.0] * len(sites) if sites.masses is None else sites.masses.tolist()
    # Where there are methyl groups and no hydrogens, rounded masses such as 14.0 are united atoms too.
    rounded = min(masses) > 4 and any(hydrogens_in_mass(mass, 0.25) == 3 for mass in set(masses))
    names, symbols = sites.names or blank, sites.elements or blank
    clues = list(zip(names, sites.types or blank, symbols, masses, in_molecule, strict=True))
    found = {clue: _element(*clue, rounded) for clue in set(clues)}
    elements = [found[clue] for clue in clues]
    if "" in elements:
        atom = elements.index("")
        mass = f" and mass {masses[atom]:g}" if masses[atom] else ""
        raise InputError(
            f"cannot tell the element of atom {atom} from its name {names[atom] or symbols[atom]!r}{mass}: "
            "name it after its element, or CH3, CH2 or CH for a united atom"
        )
    for atom, (symbol, element) in enumerate(zip(symbols, elements, strict=True)):
        if _symbol(symbol) not in ("", element):
            notify(f"atom {atom} is marked {symbol}, but by its name or mass it is read as {element}")
            break
    return elements


def _element(name: str, label: str, symbol: str, mass: float, in_molecule: bool, rounded: bool) -> str:
    if any(hydrogens_in_name(text) is not None for text in (name, label)) or hydrogens_in_mass(mass):
        return "C"
    stated, named = _symbol(symbol), _from_name(name, in_molecule)
    if stated and named and stated != named:
        # Writers that guess turn CA into calcium, and a carbon they do not know into N, O or V.
        misread_name = name.upper().startswith(stated.upper()) and name[:2] in _FALSE_METALS and in_molecule
        misread_carbon = re.fullmatch(r"_?C\d+", name) and stated in ("N", "O", "V")
        return named if misread_name or misread_carbon else stated
    weighed = _from_mass(mass, rounded)
    if weighed and not stated and weighed[0] == name[:1].upper():
        return weighed
    return stated or named or weighed or _from_name(label, in_molecule)


def _symbol(text: str) -> str:
    """The element in an element column, which may carry a charge."""
    symbol = text.strip("0123456789+- ").capitalize()
    return "H" if symbol == "D" else symbol if atomic_numbers.get(symbol) else ""


def _from_name(name: str, in_molecule: bool) -> str:
    letters = re.split(r"[^A-Za-z]", name.lstrip("_0123456789"))[0]
    if not in_molecule and letters in _CHARMM_IONS:
        return _CHARMM_IONS[letters]
    first = letters[:1].upper()
    if first in _ORGANIC and in_molecule and letters[:2].upper() in _FALSE_METALS and not letters.istitle():
        return first
    if len(letters) <= 2 and _symbol(letters):
        return _symbol(letters)
    if letters[:2].upper() in ("CL", "BR"):
        return _symbol(letters[:2])
    return first if first in _ORGANIC else ""


def _from_mass(mass: float, rounded: bool) -> str:
    misfit = np.abs(atomic_masses[1:93] - mass)
    if rounded and misfit.min() > 0.005 and hydrogens_in_mass(mass, 0.25):
        return "C"
    return chemical_symbols[1 + misfit.argmin()] if misfit.min() < 0.11 else ""
