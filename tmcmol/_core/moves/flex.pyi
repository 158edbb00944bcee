from collections.abc import Sequence

from ...arrays import Ints
from ..state.configuration import Configuration
from ..state.molecules import Region
from .engine import Move

LARGEST_PATCH: int

class Patch:
    def __init__(
        self,
        region: Region,
        leaders: Sequence[int],
        atoms: Sequence[int],
        moving: int,
        bonds: Sequence[tuple[int, int]],
        lengths: Sequence[float],
    ) -> None: ...

class FlexMove(Move):
    step: float
    molecule_count: int
    def __init__(
        self, state: Configuration, patches: Sequence[Patch], molecules: Ints, step: float
    ) -> None: ...
