from ...arrays import Floats
from ..runtime import Runtime
from ..state.coordinates import Coordinates
from .parts import Part
from .waves import Splitting

class LongRange(Part):
    kept: Floats
    def __init__(self, runtime: Runtime, coordinates: Coordinates, splitting: Splitting) -> None: ...
