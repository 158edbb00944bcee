"""The kinds of move. Each says where it applies, how it is built and tuned, and its share of the work."""

from collections.abc import Iterable

from ..generators import TMC, Generator
from ..groups import Group
from .base import Component, Family
from .bridging import Bridging
from .closure import Closure
from .flex import Flex
from .hybrid import Hybrid
from .loops import Annealed
from .metropolis import Bend, Crankshaft, Displacement, Pivot, Rotation, Stretch, Translation, Volume
from .nested import Nested
from .regrowth import End, Interior, Whole, Widom
from .reptation import Reptation
from .rotamer import Rotamer
from .segments import CoupledRegrowth, Rebridging, Segment

FAMILIES: dict[str, Family] = {
    family.name: family()
    for family in (
        *(Whole, End, Interior, Closure, Annealed, Rotamer, Reptation, Segment, Rebridging, Bridging, Nested),
        *(Pivot, Bend, Stretch, Displacement, Crankshaft, Flex, Hybrid),
        *(Translation, Rotation, Volume, Widom),
    )
}
REGROWTH_KINDS = tuple(name for name, family in FAMILIES.items() if family.regrows)
LOCAL_KINDS = tuple(name for name, family in FAMILIES.items() if family.is_local)


def planned_regrowths(component: Component, generator: Generator) -> list[str]:
    """The families that regrow a species when the user names none."""
    names = [name for name in REGROWTH_KINDS if FAMILIES[name].suits(component, generator)]
    if component.is_bead_melt and "reptation" in names:
        return [name for name in names if name in ("reptation", "bridging")]
    if not (coupled := [name for name in names if isinstance(FAMILIES[name], CoupledRegrowth)]):
        return names
    # A globule is best left by reptation. But its stages must not exchange atoms that the prior tells apart.
    is_globule = component.species.has_pairs and not component.assembly.force
    reptates = is_globule and "reptation" in names and not component.cache.coupled_windows.z_matrix.has_twins
    return coupled + ["reptation"] * reptates


def relaxing_families(component: Component) -> list[str]:
    """The Metropolis moves that suit a species. They need no fitted prior."""
    return [name for name, family in FAMILIES.items() if family.relaxes and family.suits(component, TMC())]


def movers(groups: Iterable[Group]) -> list[Group]:
    """Those that can change the state."""
    return [group for group in groups if not FAMILIES[group.family].is_probe]


__all__ = [
    "FAMILIES",
    "LOCAL_KINDS",
    "REGROWTH_KINDS",
    "Component",
    "Family",
    "movers",
    "planned_regrowths",
    "relaxing_families",
]
