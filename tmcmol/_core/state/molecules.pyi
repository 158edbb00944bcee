from numpy.typing import ArrayLike

from ...arrays import Ints
from ..energy.terms import TermList

class Region:
    members: Ints
    def __init__(self, atoms: ArrayLike, terms: TermList, rigid: bool) -> None: ...

class Kind:
    room: int
    count: int
    is_host: bool
    def __init__(self, everything: Region, exclusions: list[list[int]] | None, has_pairs: bool) -> None: ...
    def observe(
        self,
        atoms: ArrayLike,
        angles: TermList,
        trans_count: int,
        branch_count: int,
        ends: tuple[int, int],
        has_ends: bool,
        constants: list[str],
    ) -> None: ...
