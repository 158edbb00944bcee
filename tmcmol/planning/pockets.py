"""Which open regions of a periodic grid lead nowhere."""

from collections import defaultdict

import numpy as np
from scipy import ndimage

Step = tuple[int, ...]  # in whole cells


def closed_pockets(is_open: np.ndarray) -> np.ndarray:
    """A mask of the open nodes from which no open path leads to an image of themselves."""
    labels, count = ndimage.label(is_open)
    links: dict[int, list[tuple[int, Step]]] = defaultdict(list)
    for axis, step in enumerate(np.eye(3, dtype=int)):
        facing = np.column_stack([labels.take(-1, axis).ravel(), labels.take(0, axis).ravel()])
        for near, far in np.unique(facing[facing.all(axis=1)], axis=0).tolist():
            links[near].append((far, tuple(step)))
            links[far].append((near, tuple(-step)))
    is_closed = np.arange(count + 1) > 0
    while links:
        regions, is_channel = _follow(links)
        is_closed[regions] = not is_channel
    return is_closed[labels]


def _follow(links: dict[int, list[tuple[int, Step]]]) -> tuple[list[int], bool]:
    """Take from `links` all regions that join the first. They are a channel if one is met in two cells."""
    regions, is_channel = [next(iter(links))], False
    cells: dict[int, Step] = {regions[0]: (0, 0, 0)}
    for region in regions:
        for other, step in links.pop(region):
            cell = tuple(a + b for a, b in zip(cells[region], step, strict=True))
            if other not in cells:
                regions.append(other)
            is_channel |= cells.setdefault(other, cell) != cell
    return regions, is_channel
