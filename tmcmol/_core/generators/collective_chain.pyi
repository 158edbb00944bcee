from .base import Generator

class CollectiveChain(Generator):
    strays: int
    def __init__(self, patterns: int, trials: int) -> None: ...
