from collections.abc import Sequence

from ...arrays import Ints
from ..state.configuration import Configuration
from .hybrid import Dynamics
from .regrowth import Plan, Regrowth

class AnnealedRegrowth(Regrowth):
    step: float
    steps: int
    softness: float
    tries: int
    regrown: int
    def __init__(
        self, state: Configuration, plans: Sequence[Plan], molecules: Ints, dynamics: Sequence[Dynamics]
    ) -> None: ...
