from collections.abc import Sequence
from typing import Any

from .atoms import AtomStage

class Body(AtomStage):
    def __init__(self, *common: Any, unit: Sequence[int], shape: Sequence[float], is_whole: bool) -> None: ...
