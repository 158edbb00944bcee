"""The annealed chain over a whole loop of an all-atom molecule."""

from dataclasses import dataclass
from typing import Any

from ..._core.moves.annealing import AnnealedRegrowth
from ...planning.loops import loop_growth, loop_spans
from ..generators import TMC, Generator
from ..groups import Group, GrowthGroup
from .base import Site
from .regrowth import Growing, is_left_to_dynamics

class Annealed(Growing):
    name, share = "annealed", 24.0
    shows_size = True
    needs = "a loop or ring of a lone all-atom molecule with no rigid bonds"
    takes = "TMC()"

    def accepts(self, generator: Generator) -> bool:
        return isinstance(generator, TMC)

    def suits(self, site: Site, generator: Generator) -> bool:
        return False

    def build(self, site: Site) -> list[Group]:
        if not (site.has_fields and site.workshop.fields.can_move_freely):
            return []
        groups: list[Group] = []
        for size, spans in loop_spans(site.workshop).items():
            growths = [loop_growth(site.workshop, span, size) for span in spans]
            move = AnnealedRegrowth(
                site.assembly.state,
                [growth.plan() for growth in growths],
                site.species.molecules,
                [site.workshop.fields.dynamics(growth.order) for growth in growths],
            )
            groups.append(self._group(site, size, growths, move))
        return groups
