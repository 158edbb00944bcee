from collections.abc import Callable, Iterable
from typing import Any

from ..arrays import Floats, Ints
from .engine import State
from .molecules import Kind
from .runtime import Runtime

ENERGY_TERMS: tuple[str, ...]
OBSERVABLES: tuple[str, ...]

class Configuration(State):
    beta: float
    molecule_count: int
    calculator: Callable[[Floats, Floats | None], float] | None
    calculator_energy: float
    calculator_calls: int
    turnover: float
    def __init__(
        self,
        runtime: Runtime,
        beta: float,
        kinds: Iterable[Kind],
        traits: Floats,
        *,
        cutoff: float,
        guide_cutoff: float,
        shifted: bool,
        tail_constant: float,
        mass: float,
        ghosts: int = 0,
    ) -> None: ...
    @property
    def positions(self) -> Floats: ...
    @property
    def cell(self) -> Floats | None: ...
    @property
    def running_energy(self) -> Floats: ...
    def recomputed_energy(self) -> Floats: ...
    def place(self, positions: Floats, cell: Floats | None, order: Ints | None = None) -> None: ...
    def snapshot(self) -> dict[str, Any]: ...
    def restore(self, snapshot: dict[str, Any]) -> None: ...
