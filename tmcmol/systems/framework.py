"""A rigid, periodic host."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..units import G_PER_CM3


@dataclass(frozen=True, eq=False)
class Framework:
    """One unit cell. `labels` are the file's names for the atoms, and `types` the force field's."""

    name: str
    labels: tuple[str, ...]
    elements: tuple[str, ...]
    masses: Floats
    positions: Floats
    cell: Floats
    types: tuple[str, ...]
    sigma: Floats
    epsilon: Floats
    charges: Floats | None = None

    @property
    def formula(self) -> str:
        """With the elements in the order in which they first appear."""
        return " ".join(f"{element}{count}" for element, count in Counter(self.elements).items())

    @property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.cell)))

    @property
    def mass(self) -> float:
        """In dalton."""
        return float(self.masses.sum())

    @property
    def density(self) -> float:
        """In g/cm3."""
        return self.mass / self.volume / G_PER_CM3

    def repeated(self, first: Floats, last: Floats) -> Floats:
        """The positions, (cells, atoms, 3), in the cells from `first` up to but not including `last`."""
        cells = np.indices(np.subtract(last, first).astype(int).tolist()).reshape(3, -1).T + first
        return (cells @ self.cell)[:, None] + self.positions
