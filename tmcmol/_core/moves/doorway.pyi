from ...arrays import Floats, Ints
from ..state.configuration import Configuration
from .regrowth import Plan, Regrowth
from .settling import Settling

class Doorway(Regrowth):
    settling: Settling | None
    floors: Floats
    def __init__(self, state: Configuration, plan: Plan, molecules: Ints) -> None: ...
    def test(self, count: int) -> Floats: ...
