"""The shape of one molecule's bond graph: its rings, and what hangs on each side of a bond."""

from collections.abc import Collection, Iterator

import numpy as np

from ..arrays import Ints
from ..chemistry.graphs import walk


class Graph:
    """A connected graph. A *bridge* is a bond in no ring; cutting it leaves two *sides*."""

    def __init__(self, neighbours: list[list[int]], pinned: Collection[int] = ()) -> None:
        self.neighbours = neighbours
        self.size = len(neighbours)
        self.pinned = frozenset(pinned)
        self._search()
        # Any side is a run of the depth-first order, read round the end; slices of it cost no memory.
        self._order_twice = np.array(self._order * 2, dtype=np.intc)
        self._pins_before = np.cumsum([0] + [atom in self.pinned for atom in self._order * 2]).tolist()
        self.ring_system: dict[int, tuple[int, ...]] = {}
        for atom in range(self.size):
            if atom not in self.ring_system and self.ring_neighbours(atom):
                members = self._ring_system_of(atom)
                self.ring_system |= dict.fromkeys(members, members)

    def _search(self) -> None:
        """Tarjan's search for bridges, without recursion."""
        self._order, self._parent = [0], [-1] * self.size
        self._entry, self._descendants = [0] + [-1] * (self.size - 1), [1] * self.size
        self._lowest = [0] * self.size
        stack = [(0, iter(self.neighbours[0]))]
        while stack:
            atom, unseen = stack[-1]
            for other in unseen:
                if self._entry[other] < 0:
                    self._parent[other] = atom
                    self._entry[other] = self._lowest[other] = len(self._order)
                    self._order.append(other)
                    stack.append((other, iter(self.neighbours[other])))
                    break
                if other != self._parent[atom]:
                    self._lowest[atom] = min(self._lowest[atom], self._entry[other])
            else:
                stack.pop()
                if (parent := self._parent[atom]) >= 0:
                    self._descendants[parent] += self._descendants[atom]
                    self._lowest[parent] = min(self._lowest[parent], self._lowest[atom])

    def _ring_system_of(self, atom: int) -> tuple[int, ...]:
        members, waiting = {atom}, [atom]
        while waiting:
            fresh = set(self.ring_neighbours(waiting.pop())) - members
            members |= fresh
            waiting += fresh
        return tuple(sorted(members))

    def is_bridge(self, first: int, second: int) -> bool:
        child, parent = (first, second) if self._entry[first] > self._entry[second] else (second, first)
        return self._parent[child] == parent and self._lowest[child] == self._entry[child]

    def ring_neighbours(self, atom: int) -> list[int]:
        return [other for other in self.neighbours[atom] if not self.is_bridge(atom, other)]

    def is_leaf(self, atom: int) -> bool:
        return len(self.neighbours[atom]) <= 1

    def directed_bridges(self) -> Iterator[tuple[int, int]]:
        for start in range(self.size):
            yield from ((start, end) for end in self.neighbours[start] if self.is_bridge(start, end))

    def _run(self, start: int, end: int) -> tuple[int, int]:
        if self._parent[end] == start:
            return self._entry[end], self._entry[end] + self._descendants[end]
        return self._entry[start] + self._descendants[start], self._entry[start] + self.size

    def side(self, start: int, end: int) -> Ints:
        """The atoms on `end`'s side of a bridge, with `end`."""
        return self._order_twice[slice(*self._run(start, end))]

    def side_size(self, start: int, end: int) -> int:
        first, last = self._run(start, end)
        return last - first

    def pins_on_side(self, start: int, end: int) -> int:
        first, last = self._run(start, end)
        return self._pins_before[last] - self._pins_before[first]

    def hangs_free(self, start: int, end: int) -> bool:
        """Whether `end` and all beyond it are held by nothing but the bond to `start`."""
        return self.is_bridge(start, end) and not self.pins_on_side(start, end)

    def routes(self, start: int, most: int) -> dict[int, int]:
        """Each atom up to `most` bonds away, nearest first, with the atom before it on a shortest path."""
        before, depths = {}, {-1: -1}
        for atom, parent in walk(self.neighbours, start):
            depths[atom] = depths[parent] + 1
            if depths[atom] > most:
                break
            before[atom] = parent
        return before


def route_from(atom: int, before: dict[int, int]) -> list[int]:
    """The way from `atom` back to the start of `Graph.routes`."""
    path = [atom]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return path
