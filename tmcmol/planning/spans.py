"""Which windows of a molecule the collective closure regrows."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ..systems.species import Species
from .tracks import Node, Track, find_tracks

SIZES = (5, 8, 12, 18, 28, 44)  # nodes inside a window
SMALLEST, LARGEST = 2, 100  # of a whole segment, between pins or round a ring
LARGEST_IF_LOOSE = 18  # where a chain is not held, pivots and its ends change it faster at any larger scale
NEARLY_WHOLE = 0.75  # a window of more than this share of a segment adds nothing to the whole
STARTS_PER_WINDOW = 4  # the windows of a size start this many times within the length of one


class Span(NamedTuple):
    """The nodes from a window's first fixed one to its last, and the two atoms past each."""

    before: list[int]
    nodes: list[Node]
    after: list[int]

    @property
    def moving(self) -> set[int]:
        """The atoms of its path that move."""
        return set([atom for node in self.nodes for atom in node.path][1:-1])

    @property
    def is_open(self) -> bool:
        """Whether it stops short of meeting itself round a ring."""
        return self.moving.isdisjoint(self.before + self.after)


class Windows:
    def __init__(self, species: Species) -> None:
        self.species = species

    @cached_property
    def spans(self) -> dict[int, list[Span]]:
        """By the number of nodes inside."""
        spans = defaultdict(list)
        for track in find_tracks(self.species):
            for span in _spans_of(self.species, track):
                if span.is_open:
                    spans[len(span.nodes) - 2].append(span)
        return dict(sorted(spans.items()))

    @cached_property
    def cover_held_atoms(self) -> bool:
        """Whether there are windows, and they move all the free atoms of rings and of paths between pins."""
        graph, units = self.species.graph, self.species.units
        moved = {atom for spans in self.spans.values() for span in spans for atom in span.moving}
        return bool(moved) and all(
            not moved.isdisjoint(units.get(atom, [atom]))
            for atom, around in enumerate(graph.neighbours)
            if atom not in graph.pinned and sum(not graph.hangs_free(atom, other) for other in around) > 1
        )


class Stretch(NamedTuple):
    """The nodes of a track from `first` to `last`, of which no inner one is pinned.

    A ring's nodes are listed four times over. One with no pins `is_endless`: `last` is `first` again.
    """

    track: Track
    nodes: list[Node]
    first: int
    last: int
    room: int  # the most nodes inside a window
    is_held: bool
    is_endless: bool = False

    def span(self, first: int, size: int) -> Span:
        track, nodes, last = self.track, self.nodes, first + size + 1
        before = track.before + [atom for node in nodes[max(first - 2, 0) : first] for atom in node.path]
        after = [atom for node in nodes[last + 1 : last + 3] for atom in node.path] + track.after
        return Span(before[-2:], nodes[first : last + 1], after[:2])


def stretches(species: Species, track: Track) -> Iterator[Stretch]:
    count, graph = len(track.nodes), species.graph
    nodes = track.nodes * 4 if track.is_ring else track.nodes
    stops = [index for index, node in enumerate(nodes) if node.path[0] in graph.pinned]
    if track.is_ring and not stops:
        yield Stretch(track, nodes, count, 2 * count, count - 3, is_held=True, is_endless=True)
        return
    for first, last in pairwise(stops if track.is_ring else sorted({0, *stops, count - 1})):
        room = min(last - first - 1, count - 3 if track.is_ring else count)
        if room > 0 and not (track.is_ring and not count <= first < 2 * count):
            ends = [
                (nodes[first].path[0], nodes[first + 1].path[0]),
                (nodes[last].path[-1], nodes[last - 1].path[-1]),
            ]
            is_held = all(end in graph.pinned or not graph.hangs_free(inner, end) for end, inner in ends)
            yield Stretch(track, nodes, first, last, room, is_held)


def _spans_of(species: Species, track: Track) -> Iterator[Span]:
    for stretch in stretches(species, track):
        first, last = stretch.first, stretch.last
        for size in _sizes(stretch.room, stretch.is_held):
            starts = {*range(first, last - size, _spacing(size)), last - size - 1}
            if stretch.is_endless:
                starts = {*range(first, last, _spacing(size))}
            yield from (stretch.span(start, size) for start in sorted(starts))


def _sizes(room: int, is_held: bool) -> list[int]:
    if not is_held:
        return [size for size in SIZES if size <= min(room, LARGEST_IF_LOOSE)]
    return [size for size in SIZES if size <= NEARLY_WHOLE * room] + [room] * (SMALLEST <= room <= LARGEST)


def _spacing(size: int) -> int:
    return max(1, size // STARTS_PER_WINDOW)
