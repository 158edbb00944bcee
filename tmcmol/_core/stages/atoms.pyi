from collections.abc import Sequence
from typing import Any

from ..energy.terms import TermList
from ..state.configuration import Configuration
from .base import Stage
from .tables import BranchHolder, DensityHolder, PoseHolder, TetherHolder

MOST_SITES: int

class AtomStage(Stage):
    can_extend: bool
    def __init__(
        self,
        state: Configuration,
        sites: Sequence[int],
        anchors: tuple[int, int, int, int, int],
        terms: TermList,
        motion: str,
        reach: float,
    ) -> None: ...
    def aim(self, pose: PoseHolder, end: int, beyond: int) -> None: ...

class Branch(AtomStage):
    def __init__(
        self, *common: Any, prior: BranchHolder, lock: float, flexible: bool, has_orbit: bool
    ) -> None: ...

class Rotor(AtomStage):
    def __init__(
        self, *common: Any, prior: DensityHolder, unit: Sequence[int], source: Sequence[int] | None = None
    ) -> None: ...

class Closure(AtomStage):
    def __init__(self, *common: Any, lengths: Sequence[float | DensityHolder]) -> None: ...

class Tether(AtomStage):
    def __init__(self, *common: Any, model: TetherHolder, end: int) -> None: ...
