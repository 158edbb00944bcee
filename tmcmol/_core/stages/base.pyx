"""A stage places a few coordinates. Generators know a system through this interface alone."""

from tmcmol._core.runtime cimport as_batch, doubles, padded

import numpy as np


cdef class Stage:
    """A prior, a guide target and a family of invertible, volume-preserving transformations.

    Densities are logs: -inf is a value, and NaN marks a trial that failed.
    """

    cdef int draw(self, Batch points, double* log_prior) except -1 nogil:
        """Fill `points` from the prior, and give their densities."""
        raise NotImplementedError

    cdef int log_prior(self, Batch points, double* out) except -1 nogil:
        raise NotImplementedError

    cdef int log_target(self, Batch points, double* out) except -1 nogil:
        """The guide target pi_T, up to a constant."""
        raise NotImplementedError

    cdef int draw_step(self, double scale, double* step) except -1 nogil:
        """Draw a transformation K, `scale` times the usual size."""
        raise NotImplementedError

    cdef int transform(self, const double* step, bint forward, Batch points, Batch out) except -1 nogil:
        """Apply K, or its inverse."""
        raise NotImplementedError

    cdef int orbit(self, const double* point, const double* angles, Batch out, double* prior) except -1 nogil:
        """Move `point` by each of `angles`, the multiples of 2 pi / count, and give the prior there.

        These transformations form a cyclic group: their angles add, and 2 pi is the identity.
        """
        raise NotImplementedError

    cdef void detach(self, double* point) noexcept nogil:
        """Express a point relative to the stage's surroundings."""

    cdef void attach(self, double* point) noexcept nogil:
        """The inverse of `detach`, in the surroundings that the stage has now."""

    # The same from Python, for fitting, figures and tests. A point is a row.

    def sample(self, int count):
        points, out = padded(self.dimension, count), padded(1, count)
        self.draw(as_batch(points, count), doubles(out))
        return points[:, :count].T.copy(), out[0, :count]

    def densities(self, points):
        """The log prior and the log target."""
        cdef int count = len(points)
        rows, out = self._rows(points), padded(2, count)
        self.log_prior(as_batch(rows, count), doubles(out[0]))
        self.log_target(as_batch(rows, count), doubles(out[1]))
        return out[0, :count], out[1, :count]

    def apply(self, step, bint forward, points):
        cdef int count = len(points)
        rows, out, step = self._rows(points), padded(self.dimension, count), np.array(step, dtype=float)
        self.transform(doubles(step), forward, as_batch(rows, count), as_batch(out, count))
        return out[:, :count].T.copy()

    def _rows(self, points):
        rows = padded(self.dimension, len(points))
        rows[:, :len(points)] = np.transpose(points)
        return rows
