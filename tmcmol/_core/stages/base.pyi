from numpy.typing import ArrayLike

from ...arrays import Floats
from ..runtime import Runtime

class Stage:
    runtime: Runtime
    dimension: int
    step_width: int
    has_gradient: bool
    has_orbit: bool
    orbit_keeps_prior: bool
    is_portable: bool
    def sample(self, count: int) -> tuple[Floats, Floats]: ...
    def densities(self, points: ArrayLike) -> tuple[Floats, Floats]: ...
    def apply(self, step: ArrayLike, forward: bool, points: ArrayLike) -> Floats: ...
