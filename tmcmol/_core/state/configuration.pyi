from collections.abc import Sequence
from typing import Any

from ...arrays import Floats, Ints
from ..energy.host import HostEnergy
from ..energy.pairs import Pairs
from ..energy.total import Energy
from ..moves.engine import State
from .coordinates import Coordinates
from .observables import Observables

class Configuration(State):
    beta: float
    coordinates: Coordinates
    energy: Energy
    pairs: Pairs
    host: HostEnergy | None
    def __init__(
        self, beta: float, energy: Energy, pairs: Pairs, observables: Sequence[Observables]
    ) -> None: ...
    @property
    def positions(self) -> Floats: ...
    @property
    def cell(self) -> Floats | None: ...
    def set_beta(self, beta: float) -> None: ...
    def place(self, positions: Floats, cell: Floats | None, order: Ints | None = None) -> None: ...
    def swap(self, other: Configuration) -> None: ...
    def snapshot(self) -> dict[str, Any]: ...
    def restore(self, snapshot: dict[str, Any]) -> None: ...
