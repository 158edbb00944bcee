from typing import Protocol

from ..energy.total import Energy

class _Setting(Protocol):
    mass: float
    has_calculator: bool
    volume_varies: bool

class Observables:
    units: dict[str, str]
    width: int
    def __init__(self, energy: Energy, setting: _Setting) -> None: ...
    def defined(self) -> set[str]: ...
    def constant(self) -> set[str]: ...

MEASURED: tuple[type[Observables], ...]
UNITS: dict[str, str]
