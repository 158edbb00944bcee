"""The stage that turns a rigid body about one of its atoms."""

from libc.math cimport M_PI, cos, sin
from libc.string cimport memset

from tmcmol._core.geometry cimport combine_rows, cross_product, random_direction
from tmcmol._core.layout cimport Batch, one_point, read_point, write_point
from tmcmol._core.runtime cimport doubles, ints, kernels, symmetric
from tmcmol._core.stages.atoms cimport AtomStage

import numpy as np


cdef class Body(AtomStage):
    """All orientations are alike in the prior, and densities are relative to that measure.

    `shape` has the offsets of the `unit` from the centre. Its first atoms are the sites, and the rest follow
    from the first two, which are in line with the centre only if all are. If it `is_whole`, the molecule has
    no other atoms, and a host's charges steer it.
    """

    cdef list arrays
    cdef int size
    cdef int* unit
    cdef double* shape
    cdef double* shares  # of each atom's offset: of the first, the second and their cross product
    cdef bint is_whole

    def __init__(self, *common, unit, shape, bint is_whole):
        super().__init__(*common)
        shape = np.reshape(shape, (-1, 3))
        first, second = shape[0], shape[min(1, len(shape) - 1)]
        shares = shape @ np.linalg.pinv([first, second, np.cross(first, second)], 1e-4)
        self.arrays = [np.array(unit, dtype=np.intc), shape.copy(), np.ascontiguousarray(shares)]
        self.size, self.unit, self.is_whole = len(unit), ints(self.arrays[0]), is_whole
        self.shape, self.shares = doubles(self.arrays[1]), doubles(self.arrays[2])
        self.has_orbit = False  # turns about one axis cover too little

    cdef int draw(self, Batch points, double* log_prior) except -1 nogil:
        """Four normal numbers make a quaternion with no favoured direction."""
        cdef double turn[4]
        cdef double arm[3]
        cdef double twice[3]
        cdef double scale
        cdef const double* offset
        cdef int i, site, d
        kernels(self.runtime, points.count).draw_normal(&self.runtime.random, 1, 4, points)
        for i in range(points.count):
            read_point(points, i, 4, turn)
            scale = 2 / (turn[0] * turn[0] + turn[1] * turn[1] + turn[2] * turn[2] + turn[3] * turn[3])
            for site in range(self.sites):
                offset = self.shape + 3 * site
                cross_product(turn, offset, arm)
                cross_product(turn, arm, twice)
                for d in range(3):
                    points.x[(3 * site + d) * points.stride + i] = (
                        self.frame.origin[d] + offset[d] + scale * (turn[3] * arm[d] + twice[d])
                    )
        self.runtime.work += points.count * (15 + 6 * self.sites)
        return self.log_prior(points, log_prior)

    cdef int log_prior(self, Batch points, double* out) except -1 nogil:
        memset(out, 0, points.count * sizeof(double))
        return 0

    cdef int draw_step(self, double scale, double* step) except -1 nogil:
        """A swing of all sites together."""
        cdef double angle = 0.5 * M_PI * scale * symmetric(self.runtime)
        step[0], step[4], step[5] = -1, cos(angle), sin(angle)
        random_direction(self.runtime, step + 1)
        return 0

    cdef void add_guide(self, Batch points, double* out) noexcept nogil:
        cdef double centre = 0
        cdef int i
        if self.is_whole and self.state.host is not None:
            self.state.host.steer_charges(self.atoms, self.sites, points, out)
            self.state.host.steer_charges(&self.anchors.centre, 1, one_point(self.frame.origin), &centre)
            for i in range(points.count):
                out[i] += centre

    cdef void place(self, const double* point) noexcept nogil:
        cdef double axes[9]
        cdef double r[3]
        cdef int i, d
        AtomStage.place(self, point)
        if self.size == self.sites:
            return
        for d in range(6):
            axes[d] = point[d] - self.frame.origin[d % 3]
        cross_product(axes, axes + 3, axes + 6)
        for i in range(self.sites, self.size):
            combine_rows(axes, self.shares + 3 * i, r)
            for d in range(3):
                r[d] += self.frame.origin[d]
            write_point(self.molecule, self.unit[i], 3, r)
