"""A structure with an energy: what a simulation samples."""

from dataclasses import dataclass, field
from typing import Any

from .potential import Potential
from .structure import Structure


@dataclass(frozen=True, eq=False)
class System(Structure):
    """A structure with an energy.

    With an ASE `calculator`, that is the energy sampled, and `potential` only steers the trials.
    """

    potential: Potential = field(kw_only=True)
    calculator: Any = field(default=None, kw_only=True)
    name: str = field(default="system", kw_only=True)
