"""Checkpoint files: a zip archive of one JSON document and the NumPy arrays it refers to. No pickle.

Only the classes in RECORDS can be stored or rebuilt. The archive's checksums expose damage.
"""

import dataclasses
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .models import GaussianMixture
from .potential import BondTable, Potential, Terms
from .priors.branch import BranchPrior
from .priors.density import Density, Grid
from .priors.pose import PoseGuide
from .priors.tether import TetherPrior
from .sampling.sampler import Conditions
from .structure import Topology
from .system import System

FORMAT = "tmcmol checkpoint"
VERSION = 1
DOCUMENT = "checkpoint.json"
RECORDS: dict[str, Any] = {
    "bond table": BondTable,
    "branch prior": BranchPrior,
    "conditions": Conditions,
    "density": Density,
    "grid": Grid,
    "mixture": GaussianMixture,
    "pose guide": PoseGuide,
    "potential": Potential,
    "system": System,
    "terms": Terms,
    "tether prior": TetherPrior,
    "topology": Topology,
}
_RECORD_NAMES = {kind: name for name, kind in RECORDS.items()}


def write_checkpoint(path: Path, content: dict[str, Any]) -> None:
    """A reader sees the old file or the new one, never a part of either."""
    arrays: list[Any] = []
    document = json.dumps({"format": FORMAT, "version": VERSION, "content": _encode(content, arrays)})
    draft = path.with_name(f".{path.name}.partial")
    try:
        with open(draft, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(DOCUMENT, document)
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write the checkpoint: {error.strerror}", str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def read_checkpoint(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            if (member := archive.testzip()) is not None:
                raise ValueError(f"{member} fails its checksum")
            document = json.loads(archive.read(DOCUMENT))
            if document["format"] != FORMAT:
                raise ValueError("it has another format")
            if document["version"] == VERSION:
                content: dict[str, Any] = _decode(document["content"], archive)
                return content
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path} is damaged, or is not a tmcmol checkpoint ({error})") from error
    raise InputError(
        f"{path} has checkpoint version {document['version']}; this tmcmol reads {VERSION}: upgrade it"
    )


def _encode(value: Any, arrays: list[Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"$array": len(arrays) - 1}
    if type(value) in _RECORD_NAMES:
        names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        return {"$record": _RECORD_NAMES[type(value)]} | {
            name: _encode(getattr(value, name), arrays) for name in names
        }
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        with archive.open(f"{value['$array']}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    items = {key: _decode(item, archive) for key, item in value.items()}
    return RECORDS[items.pop("$record")](**items) if "$record" in items else items
