from collections.abc import Sequence

from ...arrays import Ints
from ..state.configuration import Configuration
from ..state.molecules import Region
from .engine import Move

class RigidMove(Move):
    step: float
    leaps: float
    screens_clashes: bool
    molecule_count: int
    def __init__(
        self,
        state: Configuration,
        motion: str,
        regions: Sequence[Region],
        hinges: Sequence[tuple[int, int]],
        molecules: Ints,
        step: float,
    ) -> None: ...

class VolumeMove(Move):
    step: float
    def __init__(self, state: Configuration, pressure: float, step: float) -> None: ...
