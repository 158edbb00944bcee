from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from ...arrays import Floats
from ..runtime import Runtime

ENERGY_TERMS: tuple[str, ...]

class TermStore:
    def __init__(
        self,
        terms: Sequence[tuple[str, tuple[int, ...], tuple[float, ...]]],
        tables: ArrayLike,
        cutoff: float,
    ) -> None: ...
    def subset(self, numbers: Iterable[int], sites: Iterable[int] = ()) -> TermList: ...

class TermList:
    size: int
    def components(self) -> set[str]: ...
    def energies(self, runtime: Runtime, molecule: Floats, trials: Floats) -> Floats: ...
