from ...arrays import Floats, Ints
from ..state.configuration import Configuration
from .guest_annealing import GuestAnnealing
from .regrowth import Plan, Regrowth

class InsertionDeletion(Regrowth):
    annealing: GuestAnnealing | None
    floors: Floats
    def __init__(self, state: Configuration, plan: Plan, molecules: Ints) -> None: ...
    def test(self, count: int) -> Floats: ...
    def test_deletions(self, count: int) -> Floats: ...
