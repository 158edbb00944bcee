"""Plans that regrow a loop of an all-atom molecule by its soft torsions, and then its side chains."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from ..priors.local_joints import LocalJoints
from .growth import Growth, Workshop
from .rotamers import add_rotamer
from .spans import NEARLY_WHOLE, SMALLEST, Span, Stretch, stretches
from .tracks import find_tracks
from .windows import begin_window

SIZES = (4, 6, 8, 12)  # soft twists of a window: a peptide has two for each residue
LARGEST = 24  # of a whole loop
LARGEST_IF_LOOSE = 8
ROOMY = 8  # soft twists and bends: so many can close a gap with no help from the flat groups


def loop_spans(workshop: Workshop) -> dict[int, list[Span]]:
    """By their number of soft twists. Each begins and ends with one."""
    spans = defaultdict(list)
    for track in find_tracks(workshop.species):
        for stretch in stretches(workshop.species, track):
            for size, span in _spans_of(workshop.local_joints, stretch):
                spans[size].append(span)
    return dict(sorted(spans.items()))


def _spans_of(joints: LocalJoints, stretch: Stretch) -> Iterator[tuple[int, Span]]:
    nodes, first, last = stretch.nodes, stretch.first, stretch.last
    if stretch.is_endless:
        last += stretch.room
    outer = stretch.span(first, last - first - 1)
    entries = [*(node.path[0] for node in nodes[first : last + 1]), outer.after[0]]
    exits = [outer.before[-1], *(node.path[-1] for node in nodes[first : last + 1])]
    soft = [  # the nodes that their bonds arrive at
        index
        for index, bond in enumerate(zip(exits, entries, strict=True), start=first)
        if -1 not in bond and not joints.is_flat(*bond)
    ]
    starts = [place for place, index in enumerate(soft) if index < stretch.last]

    def spans(size: int) -> list[Span]:
        bounds = [(soft[place], soft[place + size - 1]) for place in starts if place + size <= len(soft)]
        found = [stretch.span(a, b - a - 2) for a, b in bounds if SMALLEST <= b - a - 2 <= stretch.room]
        return [span for span in found if span.is_open]

    whole = next((size for size in range(min(len(soft), LARGEST), 2, -1) if spans(size)), 0)
    if stretch.is_held:
        sizes = [size for size in SIZES if size <= NEARLY_WHOLE * whole] + [whole] * bool(whole)
    else:
        sizes = [size for size in SIZES if size <= min(whole, LARGEST_IF_LOOSE)]
    yield from ((size, span) for size in sizes for span in spans(size))


def loop_growth(workshop: Workshop, span: Span, size: int) -> Growth:
    """Stiff coordinates stay as they are where the closure can spare them: dynamics changes them far more
    cheaply, and each one drawn afresh adds to the scatter of the trials' weights."""
    joints, graph = workshop.local_joints, workshop.species.graph
    path = [span.before[-1], *(atom for node in span.nodes for atom in node.path), span.after[0]]

    def is_stiff(corner: tuple[int, ...]) -> bool:
        return corner[1] in workshop.species.units or any(joints.is_flat(*bond) for bond in pairwise(corner))

    is_roomy = size + sum(not is_stiff(c) for c in zip(path, path[1:], path[2:], strict=False)) >= ROOMY

    def holds(atoms: tuple[int, ...]) -> bool:
        if len(atoms) == 2 or -1 in atoms or not is_roomy:
            return len(atoms) == 2
        if len(atoms) == 3:
            return is_stiff(atoms)
        # A flat bond at an atom like proline's nitrogen is often cis.
        forks = (sum(not graph.is_leaf(atom) for atom in graph.neighbours[end]) > 2 for end in atoms[1:3])
        return joints.is_flat(*atoms[1:3]) and not any(forks)

    growth, window = begin_window(workshop, joints, span, holds, defaultdict(list))
    window.field = workshop.fields.twisting_field(growth.order, growth.waiting)
    for centre, first in (bond for node in span.nodes for bond in node.aside):
        if not growth.waiting.isdisjoint(graph.neighbours[first]):
            add_rotamer(growth, centre, first)
    return growth
