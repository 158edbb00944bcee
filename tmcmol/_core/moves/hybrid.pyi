from ...arrays import Floats
from ..energy.field import Field
from ..state.configuration import Configuration
from ..state.molecules import Region
from .engine import Move

class Dynamics:
    field: Field
    def __init__(self, field: Field, masses: Floats) -> None: ...

class HybridMove(Move):
    step: float
    steps: int
    def __init__(
        self, state: Configuration, dynamics: Dynamics, region: Region, molecule: int, step: float, steps: int
    ) -> None: ...
