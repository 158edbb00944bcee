"""Periodic cells as files hold them."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError, notify


def real_cell(cell: Floats | None, *, quiet: bool = False) -> Floats | None:
    """The cell, or None where a file has a placeholder: zeros, or a cube of 1 A."""
    if cell is None or not cell.any():
        return None
    if np.abs(cell - np.eye(3)).max() < 1e-4:
        if not quiet:
            notify("the 1 A cell is a placeholder: the structure is taken as not periodic")
        return None
    return cell


def periodic_cell(cell: Floats, periodic: list[bool]) -> Floats | None:
    """The cell of an ASE object or an extxyz frame, which say for each direction whether it repeats."""
    if any(periodic) and not all(periodic):
        raise InputError(
            f"the cell is periodic in some directions only (pbc={periodic}): "
            "make it periodic in all three, with vacuum where needed, or in none"
        )
    return cell if all(periodic) else None


def cells_from_parameters(parameters: Floats) -> Floats:
    """Lattice vectors in standard orientation from (..., 6) lengths and angles in degrees."""
    angles = parameters[..., 3:]
    cosines = np.where(angles == 90, 0.0, np.cos(np.radians(angles)))
    cos_alpha, cos_beta, cos_gamma = np.moveaxis(cosines, -1, 0)
    cells = np.zeros((*parameters.shape[:-1], 3, 3))
    with np.errstate(all="ignore"):  # impossible angles give NaN, which Structure refuses
        sin_gamma = np.sqrt(1 - cos_gamma**2)
        tilt = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
        cells[..., 0, 0] = 1
        cells[..., 1, :2] = np.stack([cos_gamma, sin_gamma], axis=-1)
        cells[..., 2, :] = np.stack([cos_beta, tilt, np.sqrt(1 - cos_beta**2 - tilt**2)], axis=-1)
    lengths = parameters[..., :3, None]
    return np.where(lengths == 0, 0.0, cells * lengths)


def cell_parameters(cells: Floats) -> Floats:
    """The (..., 6) lengths and angles in degrees of lattice vectors."""
    lengths = np.linalg.norm(cells, axis=-1)
    unit = cells / lengths[..., None]
    cosines = np.sum(unit[..., [1, 0, 0], :] * unit[..., [2, 2, 1], :], axis=-1)
    return np.concatenate([lengths, np.degrees(np.arccos(cosines))], axis=-1)


def standard_orientation(positions: Floats, cells: Floats | None) -> tuple[Floats, Floats | None]:
    """Turn frames so that a lies along x and b in the xy plane, as formats with lengths and angles assume.

    A left-handed cell has its third vector reversed. That is the same lattice, whereas a reflection
    would invert every stereocentre.
    """
    if cells is None:
        return positions, None
    if not np.triu(cells, 1).any() and (np.diagonal(cells, axis1=1, axis2=2) > 0).all():
        return positions, cells
    cells = cells.copy()
    cells[np.linalg.det(cells) < 0, 2] *= -1
    rotations, triangles = np.linalg.qr(cells.transpose(0, 2, 1))
    rotations *= np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None, :]
    return positions @ rotations, np.tril(cells @ rotations)
