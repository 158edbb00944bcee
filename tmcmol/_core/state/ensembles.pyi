from collections.abc import Sequence

from ..moves.engine import State
from .configuration import Configuration
from .molecules import Kind

class GrandCanonical(State):
    def __init__(self, box: Configuration, kinds: Sequence[Kind], gas_energies: Sequence[float]) -> None: ...

class Gibbs(State):
    def __init__(self, first: Configuration, second: Configuration) -> None: ...
