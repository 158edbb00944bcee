from ..runtime import Runtime
from ..state.coordinates import Coordinates
from .parts import Part

class Pairs(Part):
    def __init__(
        self, runtime: Runtime, coordinates: Coordinates, *, guide_cutoff: float, shifted: bool
    ) -> None: ...
