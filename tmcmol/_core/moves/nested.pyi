from ...arrays import Ints
from ..state.configuration import Configuration
from ..state.molecules import Region
from .engine import Move

LARGEST_MOLECULE: int

class NestedMove(Move):
    molecule_count: int
    length: int
    leeway: float
    radius: float
    steps: list[float]
    tried: list[int]
    taken: list[int]
    def __init__(self, state: Configuration, region: Region, molecules: Ints, reach: float) -> None: ...
