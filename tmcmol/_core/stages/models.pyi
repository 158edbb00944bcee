from numpy.typing import ArrayLike

from ..runtime import Runtime
from .base import Stage

class MixtureStage(Stage):
    def __init__(
        self,
        runtime: Runtime,
        spread: float,
        means: ArrayLike,
        covariances: ArrayLike,
        low: float,
        high: float,
    ) -> None: ...

class CallbackStage(Stage):
    def __init__(
        self, runtime: Runtime, callbacks: object, dimension: int, step_width: int, has_gradient: bool
    ) -> None: ...
