"""Reptation of a free chain of repeating units."""

from ..._core.moves import reptation
from ...planning.slithering import find_slides
from ..generators import Generator
from ..groups import Group
from .base import Site
from .regrowth import Growing, needs_inner_moves


class Reptation(Growing):
    name, share = "reptation", 12.0
    travels = may_lead = leads_in_a_melt = True
    takes = "TMC(), AnnealedTMC() or CBMC()"

    def accepts(self, generator: Generator) -> bool:
        """The paper's algorithms retrace the very stage that they grew, but here that is the other end."""
        return generator._weighs_stages

    def suits(self, site: Site, generator: Generator) -> bool:
        return self.accepts(generator) and needs_inner_moves(site) and not site.assembly.has_calculator

    def build(self, site: Site) -> list[Group]:
        if not (slides := find_slides(site.workshop)):
            return []
        plans, sources = [slide.plan for slide in slides], [slide.sources for slide in slides]
        move = reptation.Reptation(site.assembly.state, plans, site.species.molecules, sources)
        return [self._group(site, 1, [slide.growth for slide in slides], move)]

    def label(self, size: int) -> str:
        return self.name
