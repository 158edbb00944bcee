from collections.abc import Sequence

from .doorway import Doorway
from .engine import Move

class Swap(Move):
    def __init__(self, door: Doorway, log_activity: float) -> None: ...

class IdentitySwap(Move):
    def __init__(self, doors: Sequence[Doorway], log_activities: Sequence[float]) -> None: ...

class Transfer(Move):
    def __init__(self, first: Doorway, second: Doorway) -> None: ...

class VolumeExchange(Move):
    step: float
    cramped: int
    def __init__(self, first: Doorway, second: Doorway, step: float) -> None: ...
