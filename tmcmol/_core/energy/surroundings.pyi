from ...arrays import Floats

class Surroundings:
    strength: float
    count: int
    def __init__(self, pinned: Floats) -> None: ...
