from typing import Any

from numpy.typing import ArrayLike

from ..stages.base import Stage

class Generator:
    retraces_first: bool
    step_scale: float
    steps_tried: int
    steps_taken: int
    log_path: float
    def prepare(self, stage: Stage) -> int: ...
    def probe(self, stage: Stage, current: ArrayLike) -> dict[str, Any]: ...

class BatchGenerator(Generator):
    def __init__(self, count: int) -> None: ...

class ConfigurationalBias(BatchGenerator): ...
class GridChain(BatchGenerator): ...
