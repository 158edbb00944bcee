"""The molecules and the settings of a study in which molecules come and go."""

import secrets
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import builders
from ..builders.boundaries import with_cutoff
from ..errors import InputError, positive, whole_number
from ..forcefields.forcefield_file import ForceFieldSource
from ..planning.ewald import LARGEST_NET_CHARGE
from ..sampling.estimates import Estimate
from ..sampling.generators import TMC, Generator
from ..sampling.methods import METHODS, make_generator, settings_of
from ..sampling.results import Stop
from ..systems.system import System

Method = Generator | str

UNUSED_CUTOFF = 1.0  # angstrom, where nothing has pairs
MOST_POINTS = 1000


def guest_of(given: System | str, forcefield: ForceFieldSource | None, cutoff: float | None) -> System:
    if not isinstance(given, System | str):
        raise InputError(f"a molecule is a name, a SMILES string or a System, not {given!r}")
    guest = builders.molecule(given, forcefield=forcefield) if isinstance(given, str) else given
    potential = with_cutoff(guest.potential, cutoff)
    if len(guest.topology.molecules) != 1 or guest.fixed or guest.calculator is not None:
        raise InputError(f"{guest.name} must be one molecule, with no pinned atoms and no calculator")
    if abs(charge := potential.charges.sum()) > LARGEST_NET_CHARGE:
        raise InputError(
            f"{guest.name} has a net charge of {charge:.4g} e, and only neutral molecules have a gas"
        )
    if potential.charges.any() and not potential.has_lennard_jones.any():
        raise InputError(f"{guest.name} has charges but no Lennard-Jones site to keep them apart")
    if not np.isfinite(potential.cutoff):
        if potential.has_lennard_jones.any():
            raise InputError(
                "the force field has no cutoff, which a periodic cell needs: give one (cutoff=...)"
            )
        potential = with_cutoff(potential, UNUSED_CUTOFF)
    name = given if isinstance(given, str) else guest.name
    return builders.restore_rigid_bonds(replace(guest, potential=potential, cell=None, name=name))


def stored_method(method: Method) -> dict[str, Any]:
    """In the form that a checkpoint holds."""
    if isinstance(method, str):
        settings_of(method)
        method = make_generator(method, {}) or "metropolis"
    if isinstance(method, str):
        return {"name": method, "settings": {}}
    if not isinstance(method, Generator):
        raise InputError(f"method must be a name or a generator such as {TMC()!r}, not {method!r}")
    if not method.gives_free_energy:
        raise InputError("insertions need a weight, which Algorithm A and restarts do not give")
    name = next(name for name, kind in METHODS.items() if kind and isinstance(method, kind))
    return {"name": name, "settings": asdict(method)}


def generator_of(stored: dict[str, Any]) -> Generator | None:
    return make_generator(stored["name"], stored["settings"])


def seed_of(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else whole_number("the seed", seed, 0)


def positive_values(name: str, values: Any) -> list[float]:
    """One number, or several."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not 0 < len(listed) <= MOST_POINTS:
        raise InputError(f"{name} must have 1 to {MOST_POINTS} values")
    return [positive(name, value) for value in listed]


def shown(estimate: Estimate) -> str:
    """With a power of ten, if it is small or large."""
    size = abs(estimate.mean)
    if not 0 < size < np.inf or 1e-3 <= size < 1e5:
        return str(estimate)
    power = int(np.floor(np.log10(size)))
    scaled = replace(estimate._scaled(10.0**-power), reliable=True)
    return f"({scaled})e{power}" + ("" if estimate.reliable else " (unreliable)")


def verdict(
    stops: Iterable[Stop], is_reliable: bool, cpu_seconds: float, setup_seconds: float, seed: int
) -> str:
    lines = [f"{cpu_seconds:.3g} CPU s, after {setup_seconds:.3g} s of set-up; seed {seed}"]
    if not is_reliable and {"time", "steps", "ess"} & set(stops):
        lines.append("Some averages are unreliable: run longer (seconds=...).")
    return "\n".join(lines)
