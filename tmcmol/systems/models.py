"""Systems that are not molecules: a density of your own, and the paper's two-dimensional mixture."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError, positive

Density = Callable[[Floats], ArrayLike]
Transformation = Callable[[Floats, Floats], ArrayLike]


@dataclass(frozen=True, eq=False)
class Model:
    """A density to sample, as NumPy callables. Each takes or gives a batch of points, one per row.

    Parameters
    ----------
    log_density : callable
        The target's natural log, up to a constant.
    log_prior : callable
        The log density of trials. If it is normalised, `free_energy` is -ln of the target's integral.
    sample_prior : callable, optional
        `sample_prior(rng, count)` draws from the prior. Without it, give a `start`, and use
        AlgorithmB(restart=True) or LocalMoves().
    log_guide : callable, optional
        What the truncated chain aims at, if not the target.
    step : float, default 1.0
        The default transformation shifts each coordinate by up to this.
    sample_step, transform, inverse : callable, optional
        Your own transformations, which must preserve volume. `sample_step(rng)` draws an array of numbers,
        `transform(numbers, points)` applies them, and `inverse(numbers, points)` undoes that.
    start : array_like, optional
        The first point; by default, a draw from the prior.
    name : str, default "model"
        For the titles of tables and pictures.

    Examples
    --------
    >>> import tmcmol
    >>> shifted = tmcmol.Model(
    ...     log_density=lambda x: -((x[:, 0] - 1) ** 2),
    ...     log_prior=lambda x: -(x[:, 0] ** 2) / 8,
    ...     sample_prior=lambda rng, count: rng.normal(0, 2, (count, 1)),
    ... )
    >>> simulation = tmcmol.Simulation(shifted, moves=[tmcmol.Regrow(tmcmol.CBMC(8))], seed=1)
    >>> round(simulation.run(1000).observables["x0"].mean)
    1
    """

    log_density: Density
    log_prior: Density
    sample_prior: Callable[[np.random.Generator, int], ArrayLike] | None = None
    _: KW_ONLY
    log_guide: Density | None = None
    step: float = 1.0
    sample_step: Callable[[np.random.Generator], ArrayLike] | None = None
    transform: Transformation | None = None
    inverse: Transformation | None = None
    start: ArrayLike | None = None
    name: str = "model"

    def __post_init__(self) -> None:
        positive("step", self.step)
        for name in (
            "log_density",
            "log_prior",
            "sample_prior",
            "log_guide",
            "sample_step",
            "transform",
            "inverse",
        ):
            value = getattr(self, name)
            if not callable(value) and (value is not None or name in ("log_density", "log_prior")):
                raise InputError(f"the model's {name} must be callable, not {value!r}")
        if self.start is not None and not (np.size(self.start) and np.isfinite(self.start).all()):
            raise InputError(f"the model's start must be a point with finite coordinates, not {self.start!r}")
        if len({self.sample_step is None, self.transform is None, self.inverse is None}) > 1:
            raise InputError("your own transformations need all of sample_step, transform and inverse")
        if self.sample_prior is None and self.start is None:
            raise InputError("a model without sample_prior needs a start")


@dataclass(frozen=True)
class GaussianMixture:
    """The paper's 2D model: three Gaussians far from a round prior.

    Parameters
    ----------
    shifts : (float, float), default (-2, 2)
        A transformation shifts each coordinate by a number drawn evenly from this range.

    Examples
    --------
    >>> import tmcmol
    >>> moves = [tmcmol.Regrow(tmcmol.AlgorithmB(4))]
    >>> tmcmol.Simulation(tmcmol.GaussianMixture(), moves=moves, seed=1).sample(100).shape
    (100, 2)
    """

    shifts: tuple[float, float] = (-2.0, 2.0)

    name = "mixture"
    prior_spread = 0.6
    means = ((-2.0, -2.0), (-1.0, -2.0), (-2.0, 2.0))
    spreads = ((0.5, 0.5), (0.3, 0.6), (0.6, 0.3))
    correlations = (0.7, 0.0, 0.3)

    def __post_init__(self) -> None:
        if not (
            np.shape(self.shifts) == (2,)
            and np.isfinite(self.shifts).all()
            and self.shifts[0] < self.shifts[1]
        ):
            raise InputError(f"shifts must be a finite range (low, high), not {self.shifts!r}")

    @property
    def covariances(self) -> list[Floats]:
        return [
            np.outer(spread, spread) * [[1, correlation], [correlation, 1]]
            for spread, correlation in zip(self.spreads, self.correlations, strict=True)
        ]
