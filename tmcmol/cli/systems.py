"""From SYSTEM and its options to something that can be sampled."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import builders
from ..builders.names import parse_alkane
from ..builders.parameters import pinned
from ..errors import InputError
from ..formats.reading import EXTENSIONS
from ..systems.models import GaussianMixture
from ..systems.system import System
from .calculators import make_calculator

DEFAULT_BONDS = 10

_CHAIN = {"bonds", "distance", "fix", "temperature"}
_MOLECULE = {"distance", "fix", "temperature", "forcefield", "united_atom", "free_stereo", "calculator"}
_MOLECULE |= {"count", "density"}
# The options that each kind of system takes. Any other one of these is an error.
_OPTIONS = {
    "harmonic-chain": _CHAIN,
    "bead-chain": _CHAIN | {"fene", "spring", "bond_table", "stiffness", "excluded_volume"},
    "mixture": {"shifts"},
    "molecule": _MOLECULE,
    "file": _MOLECULE | {"topology", "frame"},
}
CHAINS = ("harmonic-chain", "bead-chain")


def flag(name: str) -> str:
    return "--united-atom or --all-atom" if name == "united_atom" else "--" + name.replace("_", "-")


def temperature_of(options: Namespace) -> float:
    return 300.0 if options.temperature is None else float(options.temperature)


def build_system(options: Namespace, distance: float | None = None) -> System | GaussianMixture:
    names = options.system
    kinds = [_kind(name) for name in names]
    allowed = set().union(*(_OPTIONS[kind] for kind in kinds))
    for option in sorted(set().union(*_OPTIONS.values()) - allowed):
        if getattr(options, option, None) is not None:
            raise InputError(f"{flag(option)} does not apply to {' and '.join(names)}")
    packed = options.count is not None or options.density is not None
    if len(names) > 1 and not (packed and set(kinds) <= {"molecule", "file"}):
        raise InputError(
            f"several systems ({', '.join(names)}) must be molecules, packed with --count and --density"
        )
    if kinds == ["mixture"]:
        return GaussianMixture() if options.shifts is None else GaussianMixture(tuple(options.shifts))
    if kinds[0] in CHAINS:
        return pinned(_chain(kinds[0], options, distance), options.fix or ())

    calculator = make_calculator(options.calculator)
    if not packed and distance is None:
        return _molecule(names[0], options, calculator, options.fix or ())
    species = [_molecule(name, options, calculator, ()) for name in names]
    if not packed:
        return pinned(builders.with_end_distance(species[0], distance or 0.0), options.fix or ())
    if distance is not None:
        raise InputError("--distance does not apply to a packed box")
    if options.count is None or options.density is None:
        raise InputError("a packed box needs both --count and --density")
    box = builders.pack(
        species, options.count, density=options.density, seed=getattr(options, "seed", 0) or 0
    )
    return pinned(box, options.fix or ())


def companion(name: str, options: Namespace) -> System:
    """A further molecule with the same force field: the one that --widom inserts."""
    load = builders.read if _kind(name) == "file" else builders.molecule
    return load(name, forcefield=options.forcefield, keep_stereo=not options.free_stereo)


def _kind(name: str) -> str:
    if name in (*CHAINS, "mixture"):
        return name
    suffix = Path(name).suffix
    # A SMILES string may hold dots and slashes too.
    if suffix.lower() in EXTENSIONS or re.fullmatch(r"\.[a-z]{2,}\d?", suffix):
        return "file"
    return "file" if len(name) < 256 and Path(name).is_file() and not parse_alkane(name) else "molecule"


def _molecule(name: str, options: Namespace, calculator: Any, fixed: Any) -> System:
    shared: dict[str, Any] = {
        "forcefield": options.forcefield,
        "calculator": calculator,
        "fixed": fixed,
        "keep_stereo": not options.free_stereo,
    }
    if _kind(name) == "file":
        frame = -1 if options.frame is None else options.frame
        return builders.read(
            name, topology=options.topology, frame=frame, united_atom=options.united_atom, **shared
        )
    system = builders.molecule(name, all_atom=options.united_atom is False, **shared)
    if options.united_atom and not system.topology.united_atom:
        raise InputError(f"--united-atom does not apply: {name} is built with all its atoms here")
    return system


def _chain(kind: str, options: Namespace, distance: float | None) -> System:
    bonds = DEFAULT_BONDS if options.bonds is None else options.bonds
    if kind == "harmonic-chain":
        return builders.harmonic_chain(bonds, distance, temperature_K=temperature_of(options))
    given: dict[str, Any] = {"stiffness": options.stiffness, "excluded_volume": options.excluded_volume}
    if options.fene is not None:
        given["bond"] = ("fene", *options.fene)
    if options.spring is not None:
        given["bond"] = ("harmonic", *options.spring)
    if options.bond_table is not None:
        given["bond"] = ("table", *_two_columns(options.bond_table))
    given = {name: value for name, value in given.items() if value is not None}
    return builders.bead_chain(bonds, distance=distance, temperature_K=temperature_of(options), **given)


def _two_columns(path: Path) -> Any:
    try:
        lines = path.read_text(encoding="utf-8-sig").replace(",", " ").splitlines()
        lengths, energies = np.loadtxt(lines, ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path} must hold two columns of numbers: lengths, and energies in kT") from error
    return lengths, energies
