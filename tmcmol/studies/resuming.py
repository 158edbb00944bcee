"""Continue a study from its checkpoint."""

import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..runs.checkpoint import blaming, read_checkpoint
from ..runs.points import PointFiles
from ..runs.recording import PathLike
from ..runs.stopping import Goal
from .adsorption import pursue_adsorption
from .adsorption_results import Adsorption
from .coexistence import Coexistence, pursue_coexistence


def resume_study(
    checkpoint: PathLike,
    steps: int | None = None,
    *,
    ess: float | None = None,
    seconds: float | None = None,
    progress: bool | None = None,
) -> Adsorption | Coexistence:
    """Run every point of `adsorb` or `coexist` on, and continue its checkpoint and trajectories.

    Parameters
    ----------
    checkpoint : str or path
    steps, ess, seconds, progress
        As in `adsorb`. The steps and the seconds are further ones.

    Returns
    -------
    Adsorption or Coexistence
        On all production so far.
    """
    path = Path(checkpoint).expanduser().resolve()
    return resumed(path, read_checkpoint(path), steps, ess, seconds, progress)


def resumed(
    path: Path,
    content: dict[str, Any],
    steps: int | None,
    ess: float | None,
    seconds: float | None,
    progress: bool | None,
) -> Adsorption | Coexistence:
    if "study" not in content:
        raise InputError(f"{path} is the checkpoint of a single run: continue it with Simulation.resume")
    with blaming(path):
        study, files = content["study"], PointFiles.resumed(path, content["files"])
        pursue: Any = {"adsorption": pursue_adsorption, "coexistence": pursue_coexistence}[study["kind"]]
    goal = Goal(steps, ess, seconds, study["replicas"])
    return pursue(study, goal, files, content["runs"], progress, time.thread_time())
