from .base import Generator

class CollectiveChain(Generator):
    def __init__(self, patterns: int, trials: int) -> None: ...
