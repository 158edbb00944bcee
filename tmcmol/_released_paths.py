"""Keeps the import paths of earlier releases working, such as `tmcmol.simulation`."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# A module's released path: its present one.
ALIASES = {
    "chemistry": "builders",
    **{
        f"chemistry.{name}": f"builders.{name}"
        for name in (
            "beads",
            "bond_lengths",
            "molecules",
            "openmm_import",
            "packing",
            "parameters",
            "tethering",
        )
    },
    **{name: f"runs.{name}" for name in ("checkpoint", "recording", "replicas", "simulation")},
    **{
        name: f"sampling.{name}"
        for name in ("energies", "estimates", "generators", "methods", "moves", "results")
    },
    **{name: f"studies.{name}" for name in ("comparison", "exact", "extension")},
    **{name: f"systems.{name}" for name in ("models", "potential", "structure", "system")},
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and path in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = moved_module(module.__name__.partition(".")[2])


def moved_module(path: str) -> ModuleType:
    """Serves as the package's `__getattr__` too."""
    if path not in ALIASES:
        raise AttributeError(f"module {__package__!r} has no attribute {path!r}")
    return import_module(f"{__package__}.{ALIASES[path]}")


# First in line, or a module of an aliased package would be loaded again under its old name.
sys.meta_path.insert(0, _Aliases())
