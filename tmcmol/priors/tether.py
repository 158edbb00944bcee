"""The prior and guide of a bead on its way to a fixed end, learned backwards from that end.

The partition function of a bead's own stage, as a function of where the stage starts, is the guide of the
bead before it. It is estimated at starts that the chain has visited, and smoothed by regression. The work
is done in a frame with the end on the z axis and the previous bond in the xz plane.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..arrays import Floats
from .density import Density, Grid, LogDensity, relative
from .internal import dot, unit

Guide = Callable[[Floats, Floats], Floats]  # of the squared distance to the end, and the bond's cosine to it

BINS = 96
DRAWS = 16
MOST_STARTS = 400
BROAD = 0.0005


@dataclass(frozen=True, eq=False)
class TetherPrior:
    """`lengths` has a row for each distance D to the end, evenly over `span`. Given its length r, a bond's
    direction n has density exp(n . h), where h = (a + b (D - span[0])) r D + c (previous bond) and
    `field` is (a, b, c). `guide` holds the numbers of the kernel's TetherGuide."""

    lengths: Density
    span: Floats
    field: Floats
    guide: Floats | None


class Starts(NamedTuple):
    distance: Floats
    previous: Floats  # unit vectors, or zero without a previous bond

    @classmethod
    def at(cls, distance: Floats, cosine: Floats, has_parent: bool) -> "Starts":
        cosine = np.clip(cosine, -1, 1)
        return cls(distance, has_parent * np.stack([np.sqrt(1 - cosine**2), 0 * cosine, cosine], axis=-1))


def free_prior(lengths: Density, guide: Floats | None = None) -> TetherPrior:
    """The paper's prior: a free bond."""
    return TetherPrior(lengths, np.array([0.0, 1.0]), np.zeros(3), guide)


def gaussian_guide(variance: float) -> Floats:
    return np.array([0, 1, 0, 0, -0.5 / variance, 0, 0, 0, 0, 0])


def polynomial_guide(numbers: Floats) -> Guide:
    return lambda square, cosine: _guide_features(numbers[:4], square, cosine) @ numbers[4:]


def _guide_features(scaling: Floats, square: Floats, cosine: Floats) -> Floats:
    mean, inverse_spread, least, most = scaling
    x = (square - mean) * inverse_spread
    near = np.clip(x, least, most)
    return np.stack([x, near**2, near**3, cosine, cosine * near, cosine**2], axis=-1)


class BeadFit:
    """Fits one bead's stage. `bond` and `bend` are log Boltzmann factors; `ahead` is its guide."""

    def __init__(self, bond: LogDensity, bend: LogDensity, ahead: Guide, longest: float, stiff: bool) -> None:
        self.bond, self.bend, self.ahead, self.longest, self.stiff = bond, bend, ahead, longest, stiff
        self.rng = np.random.default_rng(0)
        self.field = np.zeros(3)

    def fit(self, to_end: Floats, previous: Floats | None, bonds: Floats) -> tuple[Density, Floats]:
        """From sampled vectors: the length rows, and the guide of the bead before. Sets `span` and `field`."""
        distance, lengths = np.sqrt(dot(to_end, to_end)), np.sqrt(dot(bonds, bonds))
        self.has_parent = previous is not None
        margin = 0.2 * np.ptp(distance) + 1e-6
        self.span = np.array([max(distance.min() - margin, 0), distance.max() + margin])
        self.grid = Grid.around(
            lengths.mean(), lengths.std() + 1e-3 * lengths.mean() + 1e-9, 0, self.longest, BINS
        )
        previous = np.zeros_like(to_end) if previous is None else unit(previous)
        self._fit_field(to_end, previous, bonds, np.ones(len(bonds)))

        starts = Starts.at(distance[:MOST_STARTS], dot(previous, unit(to_end))[:MOST_STARTS], self.has_parent)
        rows = int(
            np.clip(8 * np.ptp(self.span) * abs(_slope(distance, lengths)) * self.grid.squeeze * 3, 8, 64)
        )
        drawn, log_weights = self._draw(self._length_rows(starts, rows), starts)
        weights = relative(log_weights)
        self._fit_field(
            np.repeat(starts.distance, DRAWS)[:, None] * [0, 0, 1],
            np.repeat(starts.previous, DRAWS, axis=0),
            drawn.reshape(-1, 3),
            (weights / (weights.sum(axis=1, keepdims=True) + 1e-300)).ravel(),
        )
        density = self._length_rows(starts, rows)
        return density, self._regress(starts, logsumexp(self._draw(density, starts)[1], axis=1))

    def _basis(self, to_end: Floats, previous: Floats, lengths: Floats) -> Floats:
        """The three vectors (..., 3, xyz) whose weights are `field`."""
        past = np.clip(np.sqrt(dot(to_end, to_end)), *self.span) - self.span[0]
        pull = lengths[..., None] * to_end
        return np.stack(np.broadcast_arrays(pull, past[..., None] * pull, previous * self.stiff), axis=-2)

    def _fit_field(self, to_end: Floats, previous: Floats, bonds: Floats, weights: Floats) -> None:
        """Maximum likelihood by Newton's method."""
        basis = self._basis(to_end, previous, np.sqrt(dot(bonds, bonds)))
        observed = weights @ np.einsum("nfd,nd->nf", basis, unit(bonds))
        gram = np.einsum("nfd,ngd->nfg", basis, basis)
        for _ in range(30):
            field = self.field @ basis
            strength = np.sqrt(dot(field, field) + 1e-6)
            alignment = 1 / np.tanh(strength) - 1 / strength
            along = np.einsum("nfd,nd->nf", basis, field) / strength[:, None]
            across = alignment / strength
            gradient = observed - (weights * alignment) @ along
            hessian = np.tensordot(weights * across, gram, 1)
            hessian += (along.T * (weights * (1 - alignment**2 - 3 * across))) @ along
            scale = np.sqrt(abs(np.diag(hessian))) + 1e-100
            step = np.linalg.lstsq(hessian / np.outer(scale, scale), gradient / scale, rcond=1e-6)[0] / scale
            gain = gradient @ step / weights.sum()
            # A full step can overshoot when it weakens the field.
            self.field = self.field + step / (1 + np.sqrt(abs(gain)) * (step @ hessian @ self.field < 0))
            if gain < 1e-5:
                break

    def _log_weights(self, starts: Starts, lengths: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """Bonds of the given lengths (starts, draws), and their weights per unit length."""
        to_end, previous = starts.distance[:, None, None] * np.array([0, 0, 1]), starts.previous[:, None]
        field = self.field @ self._basis(to_end, previous, lengths) + np.array([0, 0, 1e-9])
        strength, axis = np.sqrt(dot(field, field)), unit(field)
        span = -np.expm1(-2 * strength)
        cosine = np.maximum(1 + np.log1p(-span * uniforms[0]) / strength, -1)
        sine, turn = np.sqrt(1 - cosine**2), 2 * np.pi * uniforms[1]
        direction = cosine[..., None] * axis + (sine * np.cos(turn))[..., None] * axis[..., ::-1] * [1, 0, -1]
        direction[..., 1] = sine * np.sin(turn)
        log_q = strength * (cosine - 1) - np.log(2 * np.pi * span / strength)
        bonds = lengths[..., None] * direction
        rest = to_end - bonds
        logs = (
            self.bond(lengths) + 2 * np.log(lengths) + self.ahead(dot(rest, rest), dot(direction, unit(rest)))
        )
        return bonds, logs + self.has_parent * self.bend(dot(direction, previous)) - log_q

    def _length_rows(self, starts: Starts, count: int) -> Density:
        distances = np.linspace(*self.span, count)
        slope = _slope(starts.distance, starts.previous[:, 2])
        cosines = starts.previous[:, 2].mean() + slope * (distances - starts.distance.mean())
        spread = (np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2)
        uniforms = np.tile([spread, spread * 3 % 1], BINS)
        lengths = np.tile(np.repeat(self.grid.middles, len(spread)), (count, 1))
        logs = self._log_weights(Starts.at(distances, cosines, self.has_parent), lengths, uniforms)[1]
        weights = relative(logs).reshape(count, BINS, -1).sum(axis=2) * self.grid.widths
        return Density.from_weights(self.grid, weights, BROAD)

    def _draw(self, density: Density, starts: Starts) -> tuple[Floats, Floats]:
        rows = np.rint(
            (starts.distance - self.span[0]) / np.ptp(self.span) * (len(density.masses) - 1)
        ).astype(int)
        lengths, log_q = density.draw(self.rng, np.repeat(rows[:, None], DRAWS, axis=1))
        bonds, logs = self._log_weights(starts, lengths, self.rng.random((2, *lengths.shape)))
        return bonds, logs - log_q

    def _regress(self, starts: Starts, log_partitions: Floats) -> Floats:
        square = starts.distance**2
        inverse_spread = 1 / (square.std() + 1e-9)
        x = (square - square.mean()) * inverse_spread
        scaling = np.array([square.mean(), inverse_spread, x.min(), x.max()])
        features = _guide_features(scaling, square, starts.previous[:, 2] * self.stiff)
        usable = log_partitions > log_partitions.max() - 1e4
        centred = features[usable] - features[usable].mean(axis=0)
        target = log_partitions[usable] - log_partitions[usable].mean()
        return np.append(scaling, np.linalg.solve(centred.T @ centred + 1e-3 * np.eye(6), centred.T @ target))


def _slope(x: Floats, y: Floats) -> float:
    return float(np.mean((x - x.mean()) * y) / (x.var() + 1e-12))


def interpolated(log_density: LogDensity, low: float, high: float) -> LogDensity:
    """A quick stand-in that takes any shape of array, and is hugely negative outside the range."""
    points = np.linspace(low, high, 4097)
    points[[0, -1]] += np.array([1e-9, -1e-9]) * (high - low)
    logs = np.maximum(np.nan_to_num(log_density(points), nan=-np.inf), -1e9)
    return lambda values: np.interp(values, points, logs, right=-1e9 if low == 0 else None)
