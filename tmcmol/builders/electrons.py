"""The charge and the spin that a calculator is told of."""

from dataclasses import replace

import numpy as np
from ase.data import atomic_numbers

from ..arrays import Floats
from ..errors import InputError, notify, whole_number
from ..systems.structure import Topology
from ..systems.system import System


def with_electrons(system: System, charge: int | None, multiplicity: int | None) -> System:
    """Override what the source states, and say what a calculator will be given."""
    topology = system.topology
    if charge is not None:
        charge = whole_number("charge", charge, -(10**6), _nuclear_charge(topology))
        topology = replace(topology, charges=_summing_to(charge, topology.charges, len(topology)))
    if multiplicity is not None:
        unpaired = whole_number("multiplicity", multiplicity, 1, _electrons(topology) + 1) - 1
        topology = replace(topology, moments=_summing_to(unpaired, topology.moments, len(topology)))
        if not topology.united_atom and (_electrons(topology) - unpaired) % 2:
            raise InputError(
                f"multiplicity must be {'odd' if unpaired % 2 else 'even'}, not {multiplicity}: "
                f"{system.name} has {_electrons(topology)} electrons at a charge of {topology.charge:g}"
            )
    if system.calculator is not None:
        _notify(system, topology)
    elif charge is not None or multiplicity is not None:
        notify("a charge or a multiplicity matters only to a calculator: a force field has its own charges")
    return replace(system, topology=topology)


def _summing_to(total: int, values: Floats | None, count: int) -> Floats:
    if values is not None and values.ndim == 1 and values.sum() == total:
        return values
    return np.where(np.arange(count) == 0, total, 0.0)


def _nuclear_charge(topology: Topology) -> int:
    return sum(atomic_numbers[element] for element in topology.elements)


def _electrons(topology: Topology) -> int:
    return _nuclear_charge(topology) - round(topology.charge)


def _notify(system: System, topology: Topology) -> None:
    """ASE's calculators read the atoms' charges and moments, unless they have keywords for them."""
    keywords = getattr(system.calculator, "parameters", None)
    keywords = keywords if isinstance(keywords, dict) else {}
    own = {
        "charge": keywords.get("charge"),
        "multiplicity": keywords.get("multiplicity", keywords.get("mult")),
    }
    stated = {"charge": topology.charges, "multiplicity": topology.moments}
    for name, value in own.items():
        if value is not None and stated[name] is not None and value != getattr(topology, name):
            notify(f"the calculator has its own {name}, {value}, in place of {getattr(topology, name):g}")
    if any(value is not None for value in own.values()) or topology.united_atom:
        return
    if topology.charge or topology.multiplicity > 1:
        notify(
            f"{system.name} has charge {topology.charge:g} and multiplicity {topology.multiplicity}: "
            "a calculator that does not read them from its atoms must be told itself"
        )
    if (_electrons(topology) + topology.multiplicity) % 2 == 0:
        count = _electrons(topology)
        notify(
            f"{system.name} has an {'odd' if count % 2 else 'even'} number of electrons, {count}, which a "
            f"multiplicity of {topology.multiplicity} cannot hold: check its hydrogens, "
            "or give --charge or --multiplicity (charge= or multiplicity= in Python)"
        )
