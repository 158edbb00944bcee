"""Refuse a bad output path before any long work."""

import os
from pathlib import Path

from .errors import InputError
from .formats.trajectory import check_output
from .recording import PathLike

PLOT_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_outputs(
    *,
    trajectory: PathLike | None = None,
    checkpoint: PathLike | None = None,
    plot: PathLike | None = None,
    overwrite: bool = False,
) -> None:
    paths = [Path(path).resolve() for path in (trajectory, checkpoint, plot) if path is not None]
    if len(set(paths)) < len(paths):
        raise InputError("the trajectory, the checkpoint and the plot must be different files")
    if trajectory is not None:
        check_output(trajectory, overwrite)
    if plot is not None and Path(plot).suffix.lower() not in PLOT_FORMATS:
        raise InputError(
            f"{plot}: unknown plot format {Path(plot).suffix!r}; use one of {', '.join(PLOT_FORMATS)}"
        )
    for path in (checkpoint, plot):
        if path is not None:
            _check_writable(Path(path), overwrite)


def _check_writable(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no directory {path.parent}")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a directory")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists: replace it with --overwrite (overwrite=True in Python)")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
