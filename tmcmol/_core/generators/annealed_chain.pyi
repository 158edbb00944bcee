from .base import Generator

class AnnealedChain(Generator):
    def __init__(self, n: int, exponent: float, leapfrog: bool) -> None: ...
