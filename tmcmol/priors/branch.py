"""Priors for the atoms that grow from one centre: the paper's, and one fitted to the local potential."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from .density import CIRCLE, Density, Grid, locate, relative
from .fragment import Fragment
from .internal import HISTORY_BINS, Anchors, find_frames, first_azimuth, to_internal

BINS = 256
BROAD = 0.001
BROAD_IF_COUPLED = 0.004
LEAST_CHANCE = 0.002  # of either mirror image


@dataclass(frozen=True, eq=False)
class BranchPrior:
    """Coordinate j is a draw from `residuals[j]` plus `coupling[j] @ (earlier coordinates - mean)`.

    A coordinate without a density stays at its mean. If `mirrored`, the azimuths then change sign
    unless a coin falls upright; `torsion` has a row for each history and image.
    """

    mean: Floats
    coupling: Floats
    residuals: tuple[Density | None, ...]
    torsion: Density | None
    mirrored: bool
    upright_chance: Floats


def paper_prior(fragment: Fragment) -> BranchPrior:
    """Boltzmann bonds and bends with the parent, and uniform azimuths."""
    residuals: list[Density | None] = []
    mean = np.zeros(3 * len(fragment.sites))
    for site, length in enumerate(fragment.rigid):
        mean[3 * site] = length or 0
        residuals += [
            None if length else fragment.length_density(site)[0],
            fragment.cosine_density(site)[0],
            None if site == 0 and fragment.has_torsion else Density.uniform(0, 2 * np.pi),
        ]
    torsion = Density.uniform(-np.pi, np.pi, 2 * HISTORY_BINS) if fragment.has_torsion else None
    return BranchPrior(
        mean, np.zeros((len(mean),) * 2), tuple(residuals), torsion, False, np.full(HISTORY_BINS, 0.5)
    )


class _Shape:
    """The distribution of a fragment's lengths, cosines and relative azimuths under its shape terms."""

    def __init__(self, fragment: Fragment, mirrored: bool) -> None:
        self.fragment, self.mirrored = fragment, mirrored
        self.mean, self.image = fragment.example(mirrored)
        self.low = np.tile([0.0, -1.0, 0.0], len(fragment.sites))
        self.high = np.ravel([(longest, 1, 2 * np.pi) for longest in fragment.longest])
        varies = np.ravel([(length is None, True, True) for length in fragment.rigid])
        varies[2] = not fragment.has_torsion
        if mirrored:
            self.high[first_azimuth(fragment.has_torsion)] = np.pi
        self.mean[::3] = [
            length or found for length, found in zip(fragment.rigid, self.mean[::3], strict=True)
        ]
        self.free = np.flatnonzero(varies)
        self.lengths = self.free[self.free % 3 == 0]
        self.covariance = np.zeros((len(self.mean),) * 2)

    def log_density(self, values: Floats) -> Floats:
        inside = ((self.low <= values) & (values <= self.high))[:, self.free].all(axis=1)
        logs = self.fragment.log_boltzmann(self.fragment.shape_terms, values, image=self.image)
        return np.where(inside, logs + np.log(values[:, self.lengths] ** 2 + 1e-300).sum(axis=1), -np.inf)

    def scan(self) -> None:
        """Move each coordinate in turn to its mean given the others."""
        for j in np.tile(self.free, 3 if len(self.free) > 2 else 1):
            line = np.eye(len(self.mean))[j]
            self.mean[j], spread = locate(
                lambda points, line=line: self.log_density(self.mean * (1 - line) + np.outer(points, line)),  # type: ignore[misc]
                self.low[j],
                self.high[j],
            )
            self.covariance[j, j] = spread**2

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Refine the mean and covariance by importance sampling, and return `count` typical shapes."""
        block = np.ix_(self.free, self.free)
        for widening in (1.6, 1.3, 1.15):
            noise = rng.standard_normal((4000, len(self.free)))
            values = np.tile(self.mean, (len(noise), 1))
            values[:, self.free] += widening * noise @ np.linalg.cholesky(self.covariance[block]).T
            weights = relative(self.log_density(values) + (noise**2).sum(axis=1) / 2) + 1e-300
            weights = np.minimum(weights, np.sort(weights)[-20])  # no single shape may set the fit
            self.mean[self.free] = np.average(values[:, self.free], axis=0, weights=weights)
            found = np.atleast_2d(np.cov(values[:, self.free].T, aweights=weights, bias=True))
            self.covariance[block] = found + 1e-3 * self.covariance[block]
        return values[rng.choice(len(values), count, p=weights / weights.sum())]

    def coupling(self) -> Floats:
        """Regress each coordinate on those before it, dropping what is mere noise."""
        coupling, spread = np.zeros_like(self.covariance), np.sqrt(np.diag(self.covariance))
        for place, j in enumerate(self.free):
            earlier = self.free[:place]
            slopes = np.linalg.solve(self.covariance[np.ix_(earlier, earlier)], self.covariance[earlier, j])
            coupling[j, earlier] = slopes * (abs(slopes) * spread[earlier] > 0.06 * spread[j])
        return coupling

    def residual(self, j: int, coupling: Floats, shapes: Floats) -> Density:
        """The marginal of one residual: the mean, over typical shapes, of its density given the others."""
        whitening = np.eye(len(coupling)) - coupling
        spread = (whitening[j] @ self.covariance @ whitening[j]) ** 0.5
        margin = 10 * spread * coupling[j].any()
        grid = Grid.around(self.mean[j], spread, self.low[j] - margin, self.high[j] + margin, BINS)
        offsets = grid.middles - (self.mean[j] + (shapes - self.mean) @ whitening[j])[:, None]
        values = shapes[:, None] + offsets[..., None] * np.linalg.inv(whitening)[:, j]
        weights = (
            relative(self.log_density(values.reshape(-1, len(coupling))).reshape(offsets.shape)) * grid.widths
        )
        weights = (weights / (weights.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
        return Density.from_weights(grid, weights, BROAD_IF_COUPLED if coupling.any() else BROAD)


def fit_prior(fragment: Fragment) -> BranchPrior:
    rng = np.random.default_rng(int(fragment.key, 16))
    has_azimuths = len(fragment.sites) > 1 or not fragment.has_torsion
    shape = _Shape(fragment, mirrored=has_azimuths)
    shape.scan()
    folded = first_azimuth(fragment.has_torsion)
    if has_azimuths and np.pi - shape.mean[folded] < 2.2 * shape.covariance[folded, folded] ** 0.5:
        shape = _Shape(fragment, mirrored=False)  # a planar centre: the two images are one well
        shape.scan()
    shapes = shape.sample(rng, 24) if has_azimuths else shape.mean[None]
    coupling = shape.coupling()
    residuals = tuple(
        shape.residual(j, coupling, shapes) if j in shape.free else None for j in range(len(coupling))
    )

    shapes = shapes[:6]
    angles = CIRCLE.middles if fragment.has_torsion else np.zeros(1)
    values, torsions = np.repeat(shapes, len(angles), axis=0), np.tile(angles, len(shapes))
    drawn_with = fragment.log_boltzmann(fragment.shape_terms, values, image=shape.image)
    logs = [
        fragment.log_boltzmann(fragment.local_terms, values, torsions, image) - drawn_with
        for image in (1, -1)
    ]
    weights = relative(np.ravel(logs)).reshape(2, len(shapes), -1).sum(axis=1) + 1e-300
    torsion = (
        Density.from_weights(CIRCLE, np.tile(weights, (HISTORY_BINS, 1)), BROAD)
        if fragment.has_torsion
        else None
    )
    upright = np.clip(weights[0].sum() / weights.sum(), LEAST_CHANCE, 1 - LEAST_CHANCE)
    return BranchPrior(
        shape.mean, coupling, residuals, torsion, shape.mirrored, np.full(HISTORY_BINS, upright)
    )


def fit_rotor(fragment: Fragment) -> Density:
    """The torsion of a unit that keeps its shape."""
    values, _ = fragment.example(mirrored=False)
    logs = fragment.log_boltzmann(fragment.local_terms, np.tile(values, (CIRCLE.bins, 1)), CIRCLE.middles)
    return Density.from_weights(CIRCLE, relative(logs), 0.02)


def refine_prior(
    prior: BranchPrior, anchors: Anchors, sites: list[int], molecules: Floats, counts: Floats
) -> BranchPrior:
    """Fit to weighted whole molecules, which brings in distant atoms and the torsion before this one."""
    frames = find_frames(molecules, anchors)
    values, torsion, image = to_internal(
        frames, molecules[:, sites], prior.torsion is not None, prior.mirrored
    )
    offsets = values - (values - prior.mean) @ prior.coupling.T
    one_row = np.zeros(len(values), dtype=int)
    residuals = tuple(
        density and density.corrected(offsets[:, j], one_row, counts, BINS / 20, 0.0)
        for j, density in enumerate(prior.residuals)
    )
    if prior.torsion is None or anchors.reference < 0:
        return replace(prior, residuals=residuals)
    rows = 2 * frames.history + (image < 0)
    seen = np.bincount(rows, counts, 2 * HISTORY_BINS).reshape(-1, 2)
    upright = (seen[:, 0] + 50 * prior.upright_chance) / (seen.sum(axis=1) + 50)
    return replace(
        prior,
        residuals=residuals,
        torsion=prior.torsion.corrected(torsion, rows, counts, CIRCLE.bins / 45, BROAD),
        upright_chance=np.clip(upright, LEAST_CHANCE, 1 - LEAST_CHANCE),
    )
