from collections.abc import Sequence

from ..arrays import Floats, Ints
from .atom_stages import AtomStage
from .configuration import Configuration
from .engine import Move
from .generators import Generator
from .molecules import Region
from .series import Series
from .terms import TermList

class Plan:
    region: Region
    stages: list[AtomStage]
    roles: Ints
    def __init__(self, region: Region, stages: Sequence[AtomStage], roles: Sequence[int]) -> None: ...
    def enter(self, index: int) -> tuple[AtomStage, Floats]: ...

class Regrowth(Move):
    plans: list[Plan]
    molecule_count: int
    screen: float
    current_weights: Series | None
    def __init__(self, state: Configuration, plans: Sequence[Plan], molecules: Ints) -> None: ...
    def use(self, generators: Sequence[Generator]) -> None: ...

class BroodRegrowth(Move):
    def __init__(
        self, state: Configuration, plan: Plan, terms: TermList, others: TermList, root: int
    ) -> None: ...
    def sample(self, broods: int) -> tuple[Floats, Floats]: ...
