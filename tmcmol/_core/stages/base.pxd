from tmcmol._core.layout cimport Batch
from tmcmol._core.runtime cimport Runtime


cdef class Stage:
    cdef readonly Runtime runtime
    cdef readonly int dimension
    cdef readonly int step_width  # the numbers that describe one transformation
    cdef readonly bint has_gradient  # the coordinates are free in Euclidean space
    cdef readonly bint has_orbit
    cdef readonly bint orbit_keeps_prior  # it preserves volume in the prior's quantiles, not in space
    cdef readonly bint is_portable  # detach and attach preserve volume

    cdef int draw(self, Batch points, double* log_prior) except -1 nogil
    cdef int log_prior(self, Batch points, double* out) except -1 nogil
    cdef int log_target(self, Batch points, double* out) except -1 nogil
    cdef int draw_step(self, double scale, double* step) except -1 nogil
    cdef int transform(self, const double* step, bint forward, Batch points, Batch out) except -1 nogil
    cdef int orbit(self, const double* point, const double* angles, Batch out, double* prior) except -1 nogil
    cdef void detach(self, double* point) noexcept nogil
    cdef void attach(self, double* point) noexcept nogil
