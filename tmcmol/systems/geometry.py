"""Internal coordinates of many terms at once, and the search for close pairs."""

from itertools import product

import numpy as np

from ..arrays import Floats, Ints


def dot(u: Floats, v: Floats) -> Floats:
    return np.einsum("...i,...i->...", u, v)


def norm(u: Floats) -> Floats:
    return np.sqrt(dot(u, u))


def unit(u: Floats) -> Floats:
    return u / np.maximum(norm(u), 1e-300)[..., None]


def perpendicular(u: Floats) -> Floats:
    return unit(np.cross(u, np.eye(3)[np.argmin(np.abs(u))]))


def lengths(positions: Floats, atoms: Ints) -> Floats:
    return norm(positions[atoms[:, 1]] - positions[atoms[:, 0]])


def angles(positions: Floats, atoms: Ints) -> Floats:
    a, b, c = positions[atoms.T]
    return np.arctan2(norm(np.cross(a - b, c - b)), dot(a - b, c - b))


def dihedrals(positions: Floats, atoms: Ints) -> Floats:
    u, v, w = np.diff(positions[atoms.T], axis=0)
    return np.arctan2(norm(v) * dot(u, np.cross(v, w)), dot(np.cross(u, v), np.cross(v, w)))


def handedness(positions: Floats, atoms: Ints) -> Floats:
    """The signed volume of unit vectors from each row's first atom to the rest: 0.77 when tetrahedral."""
    u, v, w = unit(positions[atoms.T[1:]] - positions[atoms[:, 0]])
    return dot(u, np.cross(v, w))


def rotated(points: Floats, origin: Floats, towards: Floats, angle: Floats | float) -> Floats:
    """Points turned about the line from `origin` to `towards`. The arguments broadcast."""
    axis, arms, turn = unit(towards - origin), points - origin, np.asarray(angle)[..., None]
    along = axis * dot(arms, axis)[..., None]
    return origin + along + np.cos(turn) * (arms - along) + np.sin(turn) * np.cross(axis, arms)


def cell_widths(cell: Floats) -> Floats:
    return 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)


def close_pairs(
    positions: Floats, cell: Floats | None, reach: float, exclusions: Ints
) -> tuple[Ints, Floats]:
    """Pairs (i, j) within reach, and the lattice vector to add to each `positions[j] - positions[i]`.

    Molecules are whole, so an exclusion holds only between atoms of the same image.
    """
    from scipy.spatial import KDTree

    count = len(positions)
    owners, images, points = np.arange(count), np.zeros((count, 3)), positions
    if cell is not None:
        fractions = positions @ np.linalg.inv(cell)
        home = -np.floor(fractions)
        margin = reach / cell_widths(cell)
        all_owners, all_images = [owners], [home]
        for step in product(*(range(-int(n), int(n) + 1) for n in np.ceil(margin))):
            if step > (0, 0, 0):  # the opposite step would give the same pairs again
                near = np.flatnonzero((np.abs(fractions + home + step - 0.5) < 0.5 + margin).all(axis=1))
                all_owners.append(near)
                all_images.append(home[near] + step)
        owners, images = np.concatenate(all_owners), np.concatenate(all_images)
        points = positions[owners] + images @ cell
    found = KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    found = found[found[:, 0] < count]
    pairs, steps = owners[found], images[found[:, 1]] - images[found[:, 0]]

    def keys(rows: Ints) -> Ints:
        return np.minimum(*rows.T).astype(np.int64) * count + np.maximum(*rows.T)

    excluded = np.append(np.sort(keys(exclusions)), count * count)
    wanted = keys(pairs)
    keep = (excluded[np.searchsorted(excluded, wanted)] != wanted) | steps.any(axis=1)
    return pairs[keep], steps[keep] if cell is None else steps[keep] @ cell
