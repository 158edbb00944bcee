from collections.abc import Sequence

from ..energy.field import Field
from ..state.configuration import Configuration
from .atoms import AtomStage
from .wells import WellsHolder

MOST_TWISTS: int

class Rotamer(AtomStage):
    def __init__(
        self,
        state: Configuration,
        atoms: Sequence[int],
        twists: Sequence[tuple[Sequence[int], Sequence[int], WellsHolder]],
        field: Field,
    ) -> None: ...
