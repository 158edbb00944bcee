"""What the catalogue, warm-up and the report need to know of a kind of move."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core.moves.engine import State
from ...planning.assembly import Assembly
from ...planning.growth import PlanCache
from ...planning.surrogates import has_surrogate
from ...systems.species import Species
from ..generators import Generator
from ..groups import Group

SHORTEST_CHAIN = 6  # backbone atoms
LARGEST_NODE = 48  # side atoms on one of them
LIQUID_DENSITY = 0.6  # sites in a cubed diameter
SHORTEST_IN_A_MELT = 15  # beads


class Component(NamedTuple):
    """One species of a system, for which moves are built. `number` is its place in the assembly."""

    assembly: Assembly
    cache: PlanCache
    number: int

    @property
    def species(self) -> Species:
        return self.cache.species

    @property
    def has_surrogate(self) -> bool:
        return has_surrogate(self.species)

    @property
    def is_in_liquid(self) -> bool:
        """Whether its box is closed, and starts so dense that every site is caged."""
        system = self.assembly.system
        if system.cell is None or not (self.assembly.is_closed and self.species.has_pairs):
            return False
        return bool((system.potential.sigma**3).sum() > LIQUID_DENSITY * abs(np.linalg.det(system.cell)))

    @property
    def is_bead_melt(self) -> bool:
        """Whether these are long chains of beads, too dense for a regrowth of several beads to pass."""
        return self.species.is_beads and self.is_in_liquid and len(self.species.backbone) > SHORTEST_IN_A_MELT

    @property
    def is_chain(self) -> bool:
        """Whether a coupled prior can serve it: its backbone has torsions, and no node is too large."""
        species = self.species
        if len(species.backbone) < SHORTEST_CHAIN or not species.has_torsions or species.is_scaffold:
            return False
        z_matrix = self.cache.coupled_windows.z_matrix
        torsions = sum(number >= 0 for number in z_matrix.torsions)
        return torsions >= SHORTEST_CHAIN - 1 and max(map(len, z_matrix.sides)) <= LARGEST_NODE


class Family:
    """A kind of move. Checkpoints know it by `name`, and its groups by their species and size."""

    name: ClassVar[str]
    share: ClassVar[float]  # of the work, in proportion to the other families in a mix

    regrows: ClassVar[bool] = False  # `Regrow` offers it, and a result's acceptance counts it
    is_local: ClassVar[bool] = False  # `LocalMoves` offers it, and the planner adds it to regrowths
    relaxes: ClassVar[bool] = False  # it takes the strain out of a start, whatever moves were chosen
    travels: ClassVar[bool] = False  # it can carry a molecule from place to place
    is_global: ClassVar[bool] = False  # one group serves the whole system
    is_probe: ClassVar[bool] = False  # it measures, and never changes the state
    may_lead: ClassVar[bool] = False  # one of its groups may be tried as the main move of a lone molecule
    melt_lead: ClassVar[float] = 0.0
    takes: ClassVar[str] = "any generator"
    needs: ClassVar[str] = ""  # of a system, where a user who names the move may not expect that
    shows_size: ClassVar[bool] = False

    def build(self, component: Component) -> list[Group]:
        """A group for each size class, or none if the move does not apply."""
        raise NotImplementedError

    def accepts(self, generator: Generator) -> bool:
        """Whether this regrowth can use the generator. If not, `takes` names those that it can."""
        return True

    def suits(self, component: Component, generator: Generator) -> bool:
        """Whether the planner should offer this move when the user names none."""
        return True

    def has_coupled_prior(self, component: Component) -> bool:
        """Whether warm-up must learn one for it."""
        return False

    def choose(self, state: State, groups: Sequence[Group], generator: Generator, effort: float) -> None:
        """Choose the generator's open settings, for the groups of one species together."""

    def tune(self, state: State, group: Group, request: Any, effort: float) -> None:
        """Tune one group. `request` is the user's move that it serves."""

    def worth(self, group: Group) -> float:
        """A factor on its part of the family's work, for what a short trial of its merit cannot show."""
        return 1.0

    def least_merit(self, group: Group) -> float:
        """Of the best size in the family, so that none starves."""
        return 0.1

    def emphasis(self, merit: float, best_partial: float) -> float:
        """A factor on a group's share, given its merit and that of the best partial regrowth."""
        return 1.0

    def lead_in_melt(self, component: Component) -> float:
        """The share of its species' work that is set aside for it among other molecules."""
        return self.melt_lead

    def label(self, size: int) -> str:
        return self.name + " regrowth" * self.regrows + f" ({size})" * self.shows_size
