"""Warm-up: relax the start, fit the priors, choose and tune the moves. Production then changes none of it.

A start is always relaxed with fitted priors and local moves, so that a weak generator, too, begins
in equilibrium. Calculators are left out until the very end.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import InputError, notify
from ..generators import TMC
from ..moves import Move, Regrow, Widom
from ..planning.local import LOCAL_KINDS, unsampled_freedoms
from ..planning.species import Species
from ..priors.branch import refine_prior
from ..priors.density import relative
from .catalogue import LARGEST_WHOLE, Catalogue, MolecularCatalogue
from .groups import Group, GrowthGroup, StepGroup, advance, make_engine
from .tuning import GeneratorSearch, measure, set_screen, share_work, tune_step

LONG_CHAIN = 24  # backbone atoms, past which a free chain gets interior regrowth
LONGEST_DEFAULT_BRIDGE = 12  # backbone atoms
ENOUGH_ACCEPTANCE = 0.3  # for whole regrowth to be the only move
RELAXING_WORK = 3e9  # nanoseconds, at most, for a round of relaxation


def warm_up(catalogue: Catalogue, moves: Sequence[Move], per_call: bool) -> list[Group]:
    """The groups to use in production, tuned and weighted."""
    state = catalogue.state
    generators = [move.generator for move in moves if isinstance(move, Regrow | Widom)]
    if len({generator.prior for generator in generators}) > 1:
        raise InputError("all regrowth moves of a simulation must use the same prior")
    if isinstance(catalogue, MolecularCatalogue):
        chosen = _MolecularWarmUp(catalogue, moves).run()
        if generators and generators[0].prior == "paper":
            catalogue.library.use_paper_priors()
    else:
        chosen = [
            [group for family in move._families() for group in catalogue.groups(family)] for move in moves
        ]
    groups = [group for found in chosen for group in found]
    if not any(group.family != "widom" for group in groups):
        raise InputError(
            "nothing is left to move: the pins, the rigid bonds and the chosen moves allow no change"
        )
    if len(set(groups)) < len(groups):
        raise InputError("the same kind of move is listed twice")

    # A small molecule's run may take seconds, so its many moves are tuned in a fraction of one.
    families = {group.family for group in groups}
    effort = (
        0.25 if catalogue.size <= LONG_CHAIN and "end" in families and "interior" not in families else 1.0
    )
    for move, found in zip(moves, chosen, strict=True):
        if isinstance(move, Regrow | Widom):
            for family in _by_family(found):
                GeneratorSearch(state, family, move.generator, effort).run()
        if isinstance(move, Regrow) and move.generator.prior == "fitted":  # the paper's moves stay as printed
            for group in found:
                if isinstance(group, GrowthGroup):
                    set_screen(state, group, effort)
    for group in groups:
        if isinstance(group, StepGroup):
            tune_step(state, group, effort if generators else 4)  # most where nothing else moves
    if len(groups) > 1:
        share_work(state, groups, per_call, effort)
    if any(move.weight is not None for move in moves):
        for move, found in zip(moves, chosen, strict=True):
            total = sum(group.weight for group in found)
            for group in found:
                group.weight *= (move.weight or 1) / total
    return groups


def _by_family(groups: Sequence[Group]) -> list[list[GrowthGroup]]:
    families: dict[tuple[str, int], list[GrowthGroup]] = {}
    for group in groups:
        if isinstance(group, GrowthGroup):
            families.setdefault(group.key[:2], []).append(group)
    return list(families.values())


class _MolecularWarmUp:
    def __init__(self, catalogue: MolecularCatalogue, moves: Sequence[Move]) -> None:
        self.catalogue, self.moves = catalogue, moves
        self.assembly, self.state = catalogue.assembly, catalogue.assembly.state
        self.species = list(enumerate(self.assembly.species))

    def run(self) -> list[list[Group]]:
        """Each move's groups."""
        local = [
            group
            for kind in (*LOCAL_KINDS, "translation", "rotation")
            for group in self.catalogue.groups(kind)
        ]
        self._relax(local)
        chosen = [self._groups_of(move, local) for move in self.moves]
        planned = [move for move in self.moves if isinstance(move, Regrow) and move.kinds is None]
        groups = [group for found in chosen for group in found]
        if planned and not (len(groups) == 1 and self._is_enough(groups[0])):
            added = [group for group in local if group.family in LOCAL_KINDS and group not in groups]
            chosen[self.moves.index(planned[0])] += added
            groups += added
        if len(groups) > 1:
            self._fit_and_relax([group for group in groups if group.family != "widom"], local)
        self._audit(groups)
        return chosen

    def _is_enough(self, group: Group) -> bool:
        """Whether a group can be the only move. Under a calculator, one so bold would seldom pass."""
        if not (isinstance(group, GrowthGroup) and group.is_complete):
            return False
        return self.assembly.system.calculator is None and not self._keeps_lengths(self.assembly.species[0])

    def _keeps_lengths(self, species: Species) -> bool:
        """A restart never draws from the prior, and the steps of an atomistic stage only turn its bonds."""
        restarts = any(
            getattr(move.generator, "restart", False) for move in self.moves if isinstance(move, Regrow)
        )
        return restarts and not species.is_beads and not species.rigid.keys() >= species.bond_orders.keys()

    def _groups_of(self, move: Move, local: list[Group]) -> list[Group]:
        if isinstance(move, Regrow) and move.kinds is None:
            return [
                group for index, species in self.species for group in self._planned(index, species, local)
            ]
        groups = [group for family in move._families() for group in self.catalogue.groups(family)]
        if isinstance(move, Widom) and not groups:
            raise InputError("Widom insertion needs a molecule without rings or angle constraints")
        if isinstance(move, Regrow):
            self._fit_and_relax(groups, local)
        return groups

    def _planned(self, index: int, species: Species, local: list[Group]) -> list[Group]:
        graph, catalogue = species.graph, self.catalogue
        phantom = species.is_beads and not species.has_pairs  # whole regrowth suits it at any length
        long_chain = len(species.backbone) > LONG_CHAIN and not phantom
        between_pins = any(
            graph.pins_on_side(*bond)
            and graph.pins_on_side(*bond[::-1])
            and not graph.pinned.issuperset(bond)
            for bond in graph.directed_bridges()
        )
        if between_pins:
            small = species.is_beads or len(species.backbone) - len(graph.pinned) <= LONGEST_DEFAULT_BRIDGE
        else:
            small = phantom or (species.size <= LARGEST_WHOLE and (self.assembly.is_lone or not long_chain))
        whole = catalogue.groups("whole", index) if small else []
        if whole and self.assembly.is_lone:
            self._fit_and_relax(whole, local)
            suffices = species.is_beads if between_pins else not long_chain
            if suffices and self._is_enough(whole[0]):
                ideal = phantom and all(term.kind == "spring" for term in species.terms)
                if ideal or measure(self.state, whole, 10_000, 2e7).acceptance > ENOUGH_ACCEPTANCE:
                    return whole
        interior = between_pins or bool(species.flexible_ring_atoms) or (long_chain and not species.generic)
        return (
            whole + catalogue.groups("end", index) + (catalogue.groups("interior", index) if interior else [])
        )

    def _relax(self, groups: list[Group], sweeps: int = 30) -> None:
        if not groups:
            return
        for group in groups:
            if isinstance(group, StepGroup):
                tune_step(self.state, group, effort=0.3)
        cost = measure(self.state, groups, 0, 0).cost
        steps = min(sweeps * self.catalogue.size * min(len(groups), 4), int(RELAXING_WORK / cost))
        advance(self.state, make_engine(self.state, groups), steps)
        self.state.place(self.state.positions, self.state.cell)  # forget the rounding of a strained start

    def _fit_and_relax(self, groups: list[Group], local: list[Group]) -> None:
        growing = [group for group in groups if isinstance(group, GrowthGroup)]
        for family in _by_family(growing):
            GeneratorSearch(self.state, family, TMC()).apply()
        if self.catalogue.library.beads:
            for movers in (local, [*local, *growing]):
                self._learn_tethers(movers)
        for group in growing:
            if group.brood is not None and self.catalogue.whole_growths[group.key[1]].owner:
                self._refine(group)
        self._relax(list(dict.fromkeys([*local, *groups])))

    def _learn_tethers(self, groups: list[Group]) -> None:
        size = self.catalogue.size
        count = max(2, min(1500, 3_000_000 // size, 15_000 * max(s.size for _, s in self.species) // size))
        cost = measure(self.state, groups, 0, 0).cost
        interval = max(1, min(2 * size, int(3e8 * (1 + size / 100) / cost / count)))
        frames = np.empty((count, self.state.frame_size))
        engine = make_engine(self.state, groups)
        for start in range(0, count, 50):
            engine.run(len(frames[start : start + 50]) * interval, frames=frames[start:], interval=interval)
        positions = frames[:, :-9].reshape(count, size, 3)
        for _, species in self.species:
            self.catalogue.library.learn_tethers(species, self.assembly.molecules_of(species, positions))

    def _refine(self, group: GrowthGroup) -> None:
        """Refit a lone molecule's priors to its own weighted trials, while that raises the acceptance."""
        library, fragments = self.catalogue.library, self.catalogue.whole_growths[group.key[1]].branch_keys
        assert group.brood is not None
        previous: dict[str, object] = {}
        best = 0.0
        for rounds_left in (3, 2, 1, 0):
            molecules, log_weights = group.brood.sample(64 if rounds_left == 3 else 320)
            weights = relative(log_weights)
            weights = np.minimum(weights, np.sort(weights)[-30]) + 1e-300  # no few trials may set the fit
            acceptance = _independence_acceptance(weights)
            if acceptance < 0.95 * best:
                for key, prior in previous.items():
                    library.load(key, prior)
            if not rounds_left or acceptance > 0.85 or acceptance <= 1.1 * best:
                break
            best, previous = acceptance, {key: library.values[key] for key in fragments}
            kept = weights > 1e-3 * weights.mean()
            counts = weights[kept] * weights.sum() / (weights**2).sum()
            molecules = molecules[kept]
            for key, fragment in fragments.items():
                if fragment.anchors.parent >= 0:
                    prior = refine_prior(
                        library.values[key], fragment.anchors, fragment.sites, molecules, counts
                    )
                    library.load(key, prior)
        group.move.reset()

    def _audit(self, groups: list[Group]) -> None:
        """Say what the chosen moves cannot sample, or only slowly."""
        positions = self.state.positions[None]
        for index, species in self.species:
            own = [
                group for group in groups if group.key[1] == index and group.family not in ("volume", "widom")
            ]
            graph = species.graph
            if len(graph.pinned) == species.size or not groups:
                continue
            name = f"the molecule of atom {species.label(0)}"
            families = {group.family for group in own}
            needed = {kind for kind in LOCAL_KINDS if self.catalogue.groups(kind, index)}
            if (
                needed
                and not needed <= families
                and not (_regrowth_suffices(species, own) and not self._keeps_lengths(species))
            ):
                notify(f"the chosen moves may leave some coordinates of {name} unsampled: add LocalMoves()")
            elif frozen := unsampled_freedoms(species, self.assembly.molecules_of(species, positions)[0]):
                notify(
                    f"{frozen} of the degrees of freedom of {name} may not be sampled: rigid bonds lock them"
                )
            units = {
                ring for atom, ring in graph.ring_system.items() if atom not in species.flexible_ring_atoms
            }
            if any(len(ring) > 6 and not graph.pinned.issuperset(ring) for ring in units):
                notify(f"{name} has fused rings, which only local moves reshape: they may never flip")
            if (
                not self.assembly.is_lone
                and not graph.pinned
                and not families & {"translation", "whole", "end"}
            ):
                notify(f"the chosen moves do not carry {name} from place to place: add Translate()")


def _independence_acceptance(weights: Floats) -> float:
    """The acceptance rate that trials with these weights give: the mean of min(w, w') over that of w."""
    larger = np.arange(len(weights))[::-1]
    return float(np.sort(weights) @ (2 * larger + 1) / (len(weights) * weights.sum()))


def _regrowth_suffices(species: Species, groups: list[Group]) -> bool:
    """Whether these groups alone can change every coordinate."""
    growing = [group for group in groups if isinstance(group, GrowthGroup)]
    regrown = {
        int(atom) for group in growing for plan in group.stepwise.plans for atom in plan.region.members
    }
    carried = species.generic or set(species.graph.ring_system) - species.flexible_ring_atoms
    left = species.size - len(species.graph.pinned) - len(regrown)
    return not carried and left <= any(group.family == "whole" for group in growing) * (
        not species.graph.pinned
    )
