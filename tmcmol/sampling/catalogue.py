"""Every move that a system allows, built when first asked for."""

from typing import Any

import numpy as np

from .._core.configuration import ENERGY_TERMS, OBSERVABLES
from .._core.engine import State
from .._core.molecules import Region
from .._core.regrowth import BroodRegrowth, Regrowth
from .._core.rigid_moves import RigidMove, VolumeMove
from ..planning.assembly import Assembly
from ..planning.growth import ROLES, Growth, Workshop
from ..planning.local import LOCAL_KINDS, local_motions, regions_of
from ..planning.regrowths import end_growths, interior_growths, whole_growth
from ..planning.species import Species
from ..priors.library import Library
from .choices import Needs
from .groups import Group, GrowthGroup, StepGroup

REGROWTH_KINDS = ("whole", "end", "interior")
LONGEST_WHOLE_BRIDGE = 48  # backbone atoms between pins; a chain of beads may have any number
LARGEST_BROOD = 2000  # atoms
LARGEST_WHOLE = 128  # atoms; past that a whole regrowth must be asked for by name


class Catalogue:
    """`groups(family)` lists a family's groups, and is empty where it does not apply."""

    state: State
    observables: dict[str, int]  # the columns of the state's measurements that are defined
    constants: frozenset[str] = frozenset()  # observables that the system cannot change
    size: int  # atoms

    def groups(self, family: str, species: int | None = None) -> list[Group]:
        raise NotImplementedError


class MolecularCatalogue(Catalogue):
    def __init__(
        self, assembly: Assembly, pressure: float | None, priors: dict[str, Any] | None = None
    ) -> None:
        self.assembly, self.pressure = assembly, pressure
        self.state = assembly.state
        self.size = len(assembly.order)
        self.library = Library(assembly.runtime, priors)
        self.workshops = [
            Workshop(s, assembly.state, self.library, assembly.is_lone) for s in assembly.species
        ]
        self.whole_growths: dict[int, Growth] = {}
        self._built: dict[tuple[str, int], list[Group]] = {}
        self.observables = {name: column for column, name in enumerate(OBSERVABLES) if self._is_defined(name)}
        observed = [species for species in assembly.species if species.is_observed]
        constant = {
            "energy": assembly.system.calculator is None and self.observables.keys().isdisjoint(ENERGY_TERMS),
            "ree2": all(_ends_are_held(species) for species in observed),
            "rg2": all(species.size == 2 and species.rigid for species in observed),
        }
        self.constants = frozenset(name for name in constant if constant[name])

    def _is_defined(self, name: str) -> bool:
        system, observed = self.assembly.system, [s for s in self.assembly.species if s.is_observed]
        kinds = {term.kind for species in observed for term in species.terms + species.shape_terms}
        potential = system.potential
        mixed = len(self.assembly.starts) > 2 or not all(species.lists_pairs for species in observed)
        energies = {
            "bond": kinds & {"spring", "fene", "table"},
            "bend": "bend" in kinds,
            "torsion": "torsion" in kinds,
            "improper": "improper" in kinds,
            "lj": "lj" in kinds or (mixed and potential.epsilon.any()),
            "coulomb": "coulomb" in kinds or (mixed and potential.charges.any()),
        }
        if name in energies:
            return bool(energies[name]) and system.calculator is None
        return {
            "ree2": bool(observed) and all(any(map(s.graph.is_leaf, range(s.size))) for s in observed),
            "rg2": bool(observed),
            "trans_fraction": "is_trans" in kinds,
            "omega12": "dihedral_degrees" in kinds,
            "volume": self.pressure is not None,
            "density": self.pressure is not None,
        }.get(name, True)

    def groups(self, family: str, species: int | None = None) -> list[Group]:
        if family in ("volume", "widom"):
            indices = [0]
        else:
            indices = list(range(len(self.workshops))) if species is None else [species]
        for index in indices:
            if (family, index) not in self._built:
                self._built[family, index] = self._build(family, index)
        self.library.learn_poses()
        return [group for index in indices for group in self._built[family, index]]

    def _build(self, family: str, index: int) -> list[Group]:
        assembly, workshop = self.assembly, self.workshops[index]
        if family == "volume":
            move = (
                None
                if self.pressure is None
                else VolumeMove(assembly.state, self.pressure, 0.3 / self.size**0.5)
            )
            return [StepGroup((family, 0, 1), move, largest_step=0.5)] if move else []
        if family == "widom":
            assert assembly.ghost is not None
            workshop = Workshop(assembly.ghost, assembly.state, self.library, False)
            growth = whole_growth(workshop, insert=True)
            return (
                [self._growth_group((family, 0, 1), workshop, [growth])]
                if growth and not growth.carries
                else []
            )
        if len(workshop.species.graph.pinned) == workshop.species.size:
            return []
        if family == "whole":
            return self._whole(index)
        if family in ("end", "interior"):
            growths = end_growths(workshop) if family == "end" else interior_growths(workshop)
            return [
                self._growth_group((family, index, size), workshop, found) for size, found in growths.items()
            ]
        if family in LOCAL_KINDS:
            return [
                self._rigid_group(
                    (family, index, size), regions_of(workshop.species, motions), [m.hinges for m in motions]
                )
                for size, motions in local_motions(workshop.species, family).items()
            ]
        return self._molecule_motions(family, index)

    def _whole(self, index: int) -> list[Group]:
        assembly, workshop = self.assembly, self.workshops[index]
        species = workshop.species
        insert = assembly.system.cell is not None and not species.graph.pinned
        growth = whole_growth(workshop, insert, species.size if species.is_beads else LONGEST_WHOLE_BRIDGE)
        if growth is None:
            return []
        self.whole_growths[index] = growth
        group = self._growth_group(("whole", index, 1), workshop, [growth])
        group.is_complete = assembly.is_lone and not growth.carries
        if group.is_complete and assembly.system.calculator is None:
            group.log_reference = growth.log_reference()
            lists_all_terms = species.lists_pairs or (not species.has_pairs and species.size <= LARGEST_BROOD)
            if lists_all_terms and all(stage.can_extend for stage in growth.stages):
                changed = species.terms_touching(growth.order)
                terms = species.store.subset(changed, range(species.size))
                others = species.store.subset(sorted(set(range(len(species.terms))) - set(changed)))
                root = -1 if species.graph.pinned else min(set(range(species.size)) - set(growth.order))
                group.brood = BroodRegrowth(assembly.state, group.stepwise.plans[0], terms, others, root)
                group.use({})
        return [group]

    def _growth_group(
        self, key: tuple[str, int, int], workshop: Workshop, growths: list[Growth]
    ) -> GrowthGroup:
        stages: dict[str, list[Any]] = {}
        for growth in growths:
            for stage, role in zip(growth.stages, growth.roles, strict=True):
                stages.setdefault(role, []).append(stage)
        needs = {
            role: Needs(
                has_orbit=any(stage.has_orbit for stage in stages[role]),
                has_gradient=all(stage.has_gradient for stage in stages[role]),
                may_anneal=role in ("open", "shape") and self.assembly.is_lone,
            )
            for role in ROLES[1:]
            if role in stages
        }
        move = Regrowth(
            self.assembly.state, [growth.plan() for growth in growths], workshop.species.molecules
        )
        return GrowthGroup(key, move, role_order=ROLES, needs=needs)

    def _rigid_group(
        self, key: tuple[str, int, int], regions: list[Region], hinges: list[tuple[int, int]]
    ) -> StepGroup:
        action, step = (LOCAL_KINDS | {"translation": ("shift", 0.5), "rotation": ("swing", 0.3)})[key[0]]
        move = RigidMove(
            self.assembly.state, action, regions, hinges, self.workshops[key[1]].species.molecules, step
        )
        return StepGroup(
            key, move, largest_step=10.0 if action == "shift" else np.pi, twists=action == "twist"
        )

    def _molecule_motions(self, family: str, index: int) -> list[Group]:
        species = self.workshops[index].species
        if self.assembly.is_lone or species.graph.pinned or (family == "rotation" and species.size == 1):
            return []
        region = Region(np.arange(species.size), species.store.subset([]), True)
        return [self._rigid_group((family, index, 1), [region], [(-1, -1)])]


def _ends_are_held(species: Species) -> bool:
    ends = species.backbone[0], species.backbone[-1]
    return species.graph.pinned.issuperset(ends) or species.is_rigid(*ends) or ends[0] == ends[1]
