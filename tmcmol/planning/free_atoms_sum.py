"""The whole energy of a system that is mostly pinned, without summing the pins' own part each time."""

from collections.abc import Sequence

import numpy as np

from .._core.energy.pairs import Pairs
from .._core.energy.total import Energy
from .._core.state.coordinates import Coordinates
from .._core.state.molecules import Region
from ..arrays import Floats, Ints
from ..systems.species import Species

LARGEST_FREE_PART = 1e4  # eV: to take a larger one from the whole would round off the pins' part


def is_mostly_pinned(species: Sequence[Species]) -> bool:
    moving = sum(each.moving_size * len(each.molecules) for each in species)
    return sum(each.size * len(each.molecules) for each in species) > 2 * moving


class FreeAtomsSum:
    """What involves a free atom, plus the rest as the last full sum found it, unless a pin has moved."""

    def __init__(
        self, energy: Energy, pairs: Pairs, coordinates: Coordinates, species: Sequence[Species], starts: Ints
    ) -> None:
        self.energy, self.pairs, self.coordinates = energy, pairs, coordinates
        self.regions: list[tuple[Region, int]] = []
        is_free = np.zeros(sum(each.size * len(each.molecules) for each in species), dtype=bool)
        for each in (each for each in species if not each.is_frozen):
            region = Region(each.graph.free, each.store.subset(each.changing_terms[0].tolist()), False)
            self.regions += [(region, molecule) for molecule in each.molecules.tolist()]
            is_free[starts[each.molecules, None] + each.graph.free] = True
        self.free, self.pins = np.flatnonzero(is_free), np.flatnonzero(~is_free)
        self.owners = np.searchsorted(starts, self.free, side="right")
        self.known_at: Floats | None = None  # the pins' positions, and any cell
        self.among_pins = np.zeros(0)

    def __call__(self) -> Floats:
        place = self.coordinates.positions[self.pins]
        if (cell := self.coordinates.cell) is not None:
            place = np.vstack([place, cell])
        if self.known_at is not None and np.array_equal(place, self.known_at):
            if np.isfinite(free_part := self._free_part()).all():
                return self.among_pins + free_part
            return self.energy.summed_in_full()
        whole, free_part = self.energy.summed_in_full(), self._free_part()
        if np.abs(free_part).sum() < LARGEST_FREE_PART:
            self.known_at, self.among_pins = place, whole - free_part
        return whole

    def _free_part(self) -> Floats:
        parts = [self.energy.depending_on(*each) for each in self.regions]
        # The pairs between free atoms of two molecules are in both their parts.
        twice = self.pairs.between_molecules(self.free, self.owners)
        with np.errstate(invalid="ignore"):
            return np.sum(parts, axis=0) - twice
