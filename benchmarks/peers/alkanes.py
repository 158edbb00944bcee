"""The TraPPE-UA alkanes that the peers are timed on, in kelvin and angstrom.

Parameters: Martin and Siepmann, J. Phys. Chem. B 102, 2569 (1998) and 103, 4508 (1999).
Nothing here imports tmcmol, so a peer can live in an environment of its own.
"""

from itertools import combinations

import numpy as np

# A site's kind is the number of carbons bonded to it.
SITE_NAME = {1: "CH3", 2: "CH2", 3: "CH", 4: "C"}
MASS = {1: 15.035, 2: 14.027, 3: 13.019, 4: 12.011}
EPSILON_SIGMA = {1: (98.0, 3.75), 2: (46.0, 3.95), 3: (10.0, 4.68), 4: (0.5, 6.4)}
BEND_DEGREES = {2: 114.0, 3: 112.0, 4: 109.47}
TORSION = {  # by the kinds on the central bond
    (2, 2): (0.0, 355.03, -68.19, 791.32),
    (2, 3): (-251.06, 428.73, -111.85, 441.27),
    (2, 4): (0.0, 0.0, 0.0, 461.29),
}
BOND_LENGTH = 1.54
BEND_STIFFNESS = 62500.0
CUTOFF = 14.0
TEMPERATURE = 300.0

# Backbone length, and the backbone sites that carry an extra methyl.
MOLECULES: dict[str, tuple[int, list[int]]] = {
    "2-methylpropane": (3, [1]),
    "2,2-dimethylpropane": (3, [1, 1]),
    "butane": (4, []),
    "octane": (8, []),
    "dodecane": (12, []),
    "2,2,4-trimethylpentane": (5, [1, 1, 3]),
}


class Alkane:
    """Sites and energy terms of one molecule. The backbone is numbered first."""

    def __init__(self, name: str) -> None:
        backbone, methyls = MOLECULES[name]
        self.size = backbone + len(methyls)
        self.is_linear = not methyls
        self.bonds = [(site, site + 1) for site in range(backbone - 1)]
        self.bonds += [(site, methyl) for methyl, site in enumerate(methyls, backbone)]
        sites = range(self.size)
        neighbours = [[a + b - site for a, b in self.bonds if site in (a, b)] for site in sites]
        self.kinds = kinds = [len(bonded) for bonded in neighbours]
        self.bends = {
            (a, b, c): np.radians(BEND_DEGREES[kinds[b]])
            for b in sites
            for a, c in combinations(neighbours[b], 2)
        }
        self.torsions = {
            (a, b, c, d): TORSION[min(kinds[b], kinds[c]), max(kinds[b], kinds[c])]
            for b, c in self.bonds
            for a in neighbours[b]
            for d in neighbours[c]
            if a != c and d != b
        }
        excluded = [{term[0], term[-1]} for term in (*self.bonds, *self.bends, *self.torsions)]
        self.pairs = {
            (a, b): _lorentz_berthelot(kinds[a], kinds[b])
            for a, b in combinations(sites, 2)
            if {a, b} not in excluded
        }

    def observe(self, positions: np.ndarray, cutoff: float = CUTOFF) -> dict[str, np.ndarray]:
        """One value of each observable for each frame of positions[frame, site, axis]."""
        x = positions.swapaxes(0, 1)
        bend, torsion, lj = np.zeros((3, len(positions)))
        for (a, b, c), rest_angle in self.bends.items():
            bend += BEND_STIFFNESS / 2 * (_angle(x[a] - x[b], x[c] - x[b]) - rest_angle) ** 2
        for (a, b, c, d), (c0, c1, c2, c3) in self.torsions.items():
            axis = x[c] - x[b]
            phi = _angle(np.cross(x[b] - x[a], axis), np.cross(axis, x[d] - x[c]))  # trans is pi
            torsion += c0 + c1 * (1 + np.cos(phi)) + c2 * (1 - np.cos(2 * phi)) + c3 * (1 + np.cos(3 * phi))
        for (a, b), (epsilon, sigma) in self.pairs.items():
            distance = np.linalg.norm(x[a] - x[b], axis=1)
            sixth = (sigma / distance) ** 6
            lj += 4 * epsilon * sixth * (sixth - 1) * (distance < cutoff)
        observed = {"energy_K": bend + torsion + lj, "bend_K": bend, "torsion_K": torsion, "lj_K": lj}
        if self.is_linear:
            observed["ree2_A2"] = np.sum((x[-1] - x[0]) ** 2, axis=1)
        return observed


def _lorentz_berthelot(kind: int, other: int) -> tuple[float, float]:
    (epsilon, sigma), (other_epsilon, other_sigma) = EPSILON_SIGMA[kind], EPSILON_SIGMA[other]
    return (epsilon * other_epsilon) ** 0.5, (sigma + other_sigma) / 2


def _angle(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(u, v), axis=1), np.sum(u * v, axis=1))
