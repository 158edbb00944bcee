from typing import Any

from numpy.typing import ArrayLike

from ..arrays import Floats

class Series:
    width: int
    filled: int
    count: int
    block_size: int
    blocks: Floats
    moments: Floats
    def __init__(self, width: int, capacity: int = ...) -> None: ...
    def extend(self, rows: ArrayLike, /) -> None: ...
    def snapshot(self) -> dict[str, Any]: ...
    def restore(self, snapshot: dict[str, Any]) -> None: ...

class Weights(Series):
    log_unit: float
    largest: float
    def __init__(self) -> None: ...
