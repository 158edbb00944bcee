from collections.abc import Sequence
from typing import Any

from ...arrays import Floats
from ..generators.base import Generator
from ..stages.base import Stage
from .engine import Move, State

class Point(State):
    stage: Stage
    exact: Stage
    points: Floats
    def __init__(self, stage: Stage, exact: Stage, start: Floats) -> None: ...
    def snapshot(self) -> dict[str, Any]: ...
    def restore(self, snapshot: dict[str, Any]) -> None: ...

class PointRegrowth(Move):
    def __init__(self, state: Point) -> None: ...
    def use(self, generators: Sequence[Generator]) -> None: ...

class PointStep(Move):
    step: float
    def __init__(self, state: Point) -> None: ...
