from collections.abc import Sequence

from ...arrays import Floats, Ints
from ..runtime import Runtime
from ..state.coordinates import Coordinates
from .parts import Part

BLOCKED: int

class HostAtoms:
    def __init__(
        self,
        cell: Floats,
        shape: Sequence[int],
        starts: Ints,
        atoms: Floats,
        factors: Floats,
        offsets: Floats,
        cutoff: float,
    ) -> None: ...
    def tabulate(self, runtime: Runtime, points: Floats) -> Floats: ...

class HostEnergy(Part):
    def __init__(
        self, runtime: Runtime, coordinates: Coordinates, atoms: HostAtoms, grids: Floats, layers: Ints
    ) -> None: ...
