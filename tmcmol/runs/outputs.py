"""Refuse a bad output path before any long work."""

from pathlib import Path

from ..errors import InputError, check_writable
from ..formats.trajectory import check_output
from .checkpoint import check_checkpoint_path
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
    if plot is not None:
        check_writable(Path(plot), overwrite)
    if checkpoint is not None:
        check_checkpoint_path(Path(checkpoint), overwrite)
