"""Side chains of all-atom molecules, regrown by their torsions."""

from ...planning.rotamers import rotamer_growths
from ..generators import Generator
from ..groups import Group
from .base import Site
from .regrowth import Growing, is_left_to_fields


class Rotamer(Growing):
    name, share = "rotamer", 3.0
    shows_size = True
    needs = "a lone all-atom molecule with a side group"
    takes = "TMC() or CBMC()"

    def accepts(self, generator: Generator) -> bool:
        return generator._draws_rotamers

    def suits(self, site: Site, generator: Generator) -> bool:
        return self.accepts(generator) and is_left_to_fields(site)

    def build(self, site: Site) -> list[Group]:
        growths = rotamer_growths(site.workshop) if site.has_fields else {}
        return [self._group(site, size, found) for size, found in growths.items()]
