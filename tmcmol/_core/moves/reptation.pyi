from collections.abc import Sequence

from ...arrays import Ints
from ..state.configuration import Configuration
from .regrowth import Plan, Regrowth

class Reptation(Regrowth):
    def __init__(
        self, state: Configuration, plans: Sequence[Plan], molecules: Ints, sources: Sequence[dict[int, int]]
    ) -> None: ...
