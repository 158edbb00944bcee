"""Learn a chain's coupled prior from short pieces of it, which are sampled by the prior so far."""

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..builders.pair_range import with_listed_pairs
from ..builders.parts import potential_part, structure_part
from ..moves.catalogue import MolecularCatalogue
from ..moves.families import Component
from ..moves.families.segments import learning_groups
from ..moves.groups import StepGroup, make_engine
from ..moves.tuning import GLANCE, measure, tune_step
from ..planning.assembly import Assembly
from ..planning.coupled_windows import CoupledWindows
from ..priors.coupled import Sample, fit_tables
from ..priors.z_matrix import AHEAD, BEHIND, NONE, ZMatrix
from ..systems.system import System
from ..units import BOLTZMANN

# For each round: its frames, and the share of the odds that is then spread evenly over the wells.
ROUNDS = ((100, 0.4), (200, 0.3), (400, 0.2), (1000, 0.1), (3000, 0.01))
BRIEF_ROUNDS = ((100, 0.4), (300, 0.2), (1000, 0.01))  # a bare backbone has few tables to fill
STEPS_PER_NODE = 0.8  # of the coupled move between frames, at least
AIMED_RENEWAL = 0.14  # from one frame to the next
JUMP = np.radians(75)  # a torsion that turns further has changed its well
MOST_WORK = 6e10  # nanoseconds
FRAMES_AT_ONCE = 100  # between chances to interrupt
LOCAL_SHARE = 0.12  # of the work, for each move that changes what the prior keeps

MARGIN = 2  # nodes of a piece past those that decide the last type in it
# A piece must not collapse, so its pairs fade out between these numbers of nodes apart.
FULL_RANGE, LAST_RANGE = 5, 9


def learn_coupled_prior(component: Component, is_brief: bool = False) -> None:
    windows, species = component.cache.coupled_windows, component.species
    rounds = BRIEF_ROUNDS if is_brief and species.size == len(species.backbone) else ROUNDS
    pieces = [_Piece(component, nodes) for nodes in _covering(windows.z_matrix)]
    priors = [windows.prior, *(piece.windows.prior for piece in pieces)]
    frame_work = MOST_WORK / sum(frames for frames, _ in ROUNDS) / sum(piece.size for piece in pieces)
    for frames, exploring in rounds:
        samples = [sample for piece in pieces for sample in piece.samples(frames, frame_work * piece.size)]
        tables = fit_tables(samples, priors, exploring)
        for prior in priors:
            prior.load(tables)


def _views(z: ZMatrix) -> list[ZMatrix]:
    """The chain from either end, and the mirror image of each. One run samples all four."""
    return [z, *(ZMatrix(z.species, z.path[::step], hand) for step, hand in ((1, -1), (-1, 1), (-1, -1)))]


def _covering(z: ZMatrix) -> list[range]:
    """The shortest start and end of the chain that have every type of node, or else the whole of it."""
    count = len(z.path)
    seen: dict[str, int] = {}
    for node, kind in enumerate(z.types):
        seen.setdefault(kind, node)
    firsts = sorted(seen.values())
    split = max(range(1, len(firsts)), key=lambda index: firsts[index] - firsts[index - 1])
    stop, start = firsts[split - 1] + AHEAD + MARGIN + 1, firsts[split] - BEHIND - MARGIN
    while stop < count and z.torsions[stop] < 0:  # no ring is cut
        stop += 1
    while start > 0 and z.torsions[start] < 0:
        start -= 1
    return [range(count)] if start <= stop else [range(stop), range(start, count)]


class _Piece:
    """A free piece of a chain, with moves of its own. It draws on the whole run's random numbers."""

    def __init__(self, component: Component, nodes: range) -> None:
        z, whole = component.cache.coupled_windows.z_matrix, component.assembly
        atoms = np.sort(z.atoms_of(nodes))
        path = np.searchsorted(atoms, [z.path[node] for node in nodes])
        system = _cut_out(component, atoms, z.node_of[atoms], path)
        assembly = Assembly(system, 1 / (BOLTZMANN * whole.beta), whole.runtime, force=whole.force)
        catalogue, self.state = MolecularCatalogue(assembly), assembly.state
        (own,) = catalogue.components
        self.windows = CoupledWindows(
            own.species, self.state, catalogue.library, path.tolist(), whole.force or 0
        )
        own.cache.coupled_windows = self.windows
        coupled = learning_groups(own)
        local = [group for name in ("displacement", "bend", "rotation") for group in catalogue.groups(name)]
        for group in local:
            assert isinstance(group, StepGroup)
            tune_step(self.state, group, 0.2)
        cost = measure(self.state, coupled, GLANCE._replace(least=50)).cost
        for group in local:
            group.weight = LOCAL_SHARE * len(coupled) * cost / measure(self.state, [group], GLANCE).cost
        self.engine = make_engine(self.state, [*coupled, *local])
        self.views, self.size = _views(self.windows.z_matrix), len(nodes)
        attempts = 1 + sum(group.weight for group in local) / len(coupled)  # for each of a coupled move
        self.step_work = cost * (1 + LOCAL_SHARE * len(local)) / attempts
        self.least_interval, self.interval = STEPS_PER_NODE * self.size * attempts, 0.0

    def samples(self, count: int, frame_work: float) -> list[Sample]:
        """Of `count` frames, or of fewer if the work for each will not take them far enough apart."""
        affordable = frame_work / self.step_work
        interval = int(max(min(self.interval, affordable), self.least_interval)) + 1
        count = int(count * min(1, affordable / self.least_interval)) + 2
        work, steps = self.state.runtime.work, self.engine.steps
        self.engine.run((count // 10 + 1) * interval)
        blocks = []
        for start in range(0, count, FRAMES_AT_ONCE):
            frames = np.empty((min(FRAMES_AT_ONCE, count - start), self.state.frame_size))
            self.engine.run(len(frames) * interval, frames=frames, interval=interval)
            positions = frames[:, :-9].reshape(len(frames), -1, 3)
            blocks.append([Sample.of(view, positions).values for view in self.views])
        samples = [Sample(view, np.hstack(own)) for view, *own in zip(self.views, *blocks, strict=True)]
        self.step_work = (self.state.runtime.work - work) / (self.engine.steps - steps)
        self.interval = interval * AIMED_RENEWAL / _renewal(samples[0])
        return samples


def _renewal(sample: Sample) -> float:
    """How often the backbone's wells differ between successive frames, over that between distant ones."""
    torsions = sample.values[[number for number in sample.z_matrix.torsions if number != NONE][1:-1]]
    lags = (1, torsions.shape[1] // 2)
    near, far = ((np.cos(torsions[:, lag:] - torsions[:, :-lag]) < np.cos(JUMP)).mean() for lag in lags)
    return float((near + 1e-3) / (far + 1e-3))


def _cut_out(component: Component, atoms: Ints, nodes: Ints, path: Ints) -> System:
    """Some atoms of the species' example, free, alone, and with their pairs listed."""
    system, kept = component.species.system, component.species.atoms[atoms]
    structure = structure_part(system, kept)
    topology = replace(structure.topology, in_backbone=np.isin(np.arange(len(atoms)), path))
    piece = System(topology, structure.positions, potential=potential_part(system.potential, kept))
    apart = abs(np.subtract.outer(nodes, nodes))
    pairs = np.argwhere(np.triu(apart < LAST_RANGE, 1))
    strengths = np.interp(apart[tuple(pairs.T)], (FULL_RANGE, LAST_RANGE), (1, 0))
    return replace(piece, potential=with_listed_pairs(piece.potential, pairs, strengths))
