"""A calculator for each replica, which shares no state and no directory with another's."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from ase import Atoms

from ..errors import InputError


def own_copy(calculator: Any) -> Any:
    try:
        own = copy.deepcopy(calculator)
    except Exception as error:
        raise InputError(
            f"each replica needs its own copy of the calculator, and this {type(calculator).__name__} cannot "
            f"be copied ({error}): pass one that has not been used yet"
        ) from error
    originals = {id(each) for each in calculators_in(calculator)}
    for each in calculators_in(own):
        if id(each) in originals:
            raise InputError(
                "each replica needs its own copy of the calculator, and a copy of this "
                f"{type(each).__name__} is the same object: run the replicas as separate programs"
            )
    return own


@contextmanager
def own_directories(calculator: Any, replica: int) -> Iterator[None]:
    """Move each calculator to `replica-N` within its directory, as none says whether it writes files.

    ASE makes that directory even for one that does not, so it is removed again if it stays empty.
    """
    fresh = []
    for each in calculators_in(calculator):
        if getattr(each, "directory", None) is None:
            continue
        shared = Path(each.directory)
        if shared.is_dir() and not os.access(shared, os.W_OK):
            continue
        own = shared / f"replica-{replica}"
        if not own.exists():
            fresh.append(own)
        own.mkdir(parents=True, exist_ok=True)
        each.directory = str(own) if isinstance(each.directory, str) else own
    try:
        yield
    finally:
        for directory in fresh:
            with suppress(OSError):
                directory.rmdir()


def calculators_in(calculator: Any) -> Iterator[Any]:
    """Itself, and all that it wraps, sums or holds at any depth."""
    seen, waiting = set(), [calculator]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | ModuleType):
            continue
        seen.add(id(item))
        if isinstance(item, dict):
            waiting += item.values()
        elif isinstance(item, list | tuple | set):
            waiting += item
        elif hasattr(item, "__dict__"):
            waiting += vars(item).values()
        if hasattr(type(item), "get_potential_energy") and not isinstance(item, Atoms):
            yield item
