"""Nested Markov chains for the small molecules of a liquid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.moves.engine import State
from ..._core.moves.nested import LARGEST_MOLECULE, NestedMove
from ..._core.state.molecules import Region
from ...systems.geometry import norm
from ..generators import CBMC, TMC, Generator
from ..groups import Group
from ..tuning import STEP_BUDGET, STEP_FACTORS, measure
from .base import Component, Family
from .regrowth import needs_inner_moves

LENGTH = 24  # steps, by which a molecule has all but forgotten its place in its cage
REACH = 1.75  # of the rough energy, in diameters of the largest site
LEEWAY = 3.0  # in shifts
FIRST_STEPS, LARGEST_STEPS = (0.3, 0.5), (0.8, np.pi)  # angstrom and radians
AIMED_ACCEPTANCE = 0.35  # of the steps inside
TUNING_ROUNDS = 4
LEAD_IF_RIGID, LEAD_IF_FLEXIBLE = 0.8, 0.3


@dataclass(eq=False)
class NestedGroup(Group):
    """The nested chains of one species."""

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self.move, name) for name in ("length", "steps", "leeway", "radius")}

    def configure(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            setattr(self.move, name, value)

    def describe(self) -> str:
        return "n={}, steps {:.2g} and {:.2g}".format(self.move.length, *self.move.steps)


class Nested(Family):
    """A short chain of shifts and turns among a molecule's nearest neighbours."""

    name, share = "nested", 4.0
    regrows = travels = True
    needs = f"a periodic box of free molecules with at most {LARGEST_MOLECULE} atoms"
    takes = "TMC() or CBMC()"

    def accepts(self, generator: Generator) -> bool:
        """It has no stages, so it is the same move with either."""
        return isinstance(generator, TMC | CBMC) and generator.prior == "fitted"

    def suits(self, component: Component, generator: Generator) -> bool:
        """The true energy must reach far enough for the rough one to be much cheaper."""
        system = component.assembly.system
        if not (self.accepts(generator) and component.is_in_liquid) or needs_inner_moves(component):
            return False
        return not (system.fixed or system.calculator) and system.potential.cutoff > 1.2 * _reach(component)

    def build(self, component: Component) -> list[Group]:
        assembly, species = component.assembly, component.species
        if assembly.system.cell is None or len(assembly.starts) < 3:
            return []
        if species.graph.pinned or species.size > LARGEST_MOLECULE or not species.has_pairs:
            return []
        region = Region(np.arange(species.size), species.store.subset([]), True)
        group = NestedGroup(
            (self.name, component.number, 1),
            NestedMove(assembly.state, region, species.molecules, _reach(component)),
        )
        atoms = assembly.system.positions[species.atoms]
        radius = _reach(component) + float(norm(atoms - atoms.mean(axis=0)).max()) + FIRST_STEPS[0]
        leeway = LEEWAY * FIRST_STEPS[0]
        group.configure({"length": LENGTH, "steps": FIRST_STEPS, "leeway": leeway, "radius": radius})
        return [group]

    def tune(self, state: State, group: Group, request: Any, effort: float) -> None:
        move = group.move
        for _ in range(TUNING_ROUNDS):
            move.tried = move.taken = [0, 0]
            measure(state, [group], STEP_BUDGET.scaled(effort))
            rates = (np.array(move.taken) + AIMED_ACCEPTANCE) / (np.array(move.tried) + 1)
            factors = np.clip((rates / AIMED_ACCEPTANCE) ** 0.7, *STEP_FACTORS)
            move.steps = np.minimum(move.steps * factors, LARGEST_STEPS).tolist()
            move.leeway = LEEWAY * move.steps[0]

    def lead_in_melt(self, component: Component) -> float:
        species = component.species
        is_rigid = not species.has_torsions or species.in_one_body(range(species.size))
        return LEAD_IF_RIGID if is_rigid else LEAD_IF_FLEXIBLE

    def label(self, size: int) -> str:
        return "nested chain"


def _reach(component: Component) -> float:
    potential = component.assembly.system.potential
    return REACH * float(potential.sigma[potential.has_lennard_jones].max(initial=1))
