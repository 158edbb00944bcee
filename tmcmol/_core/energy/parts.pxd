from tmcmol._core.runtime cimport Runtime
from tmcmol._core.state.coordinates cimport Coordinates


cdef class Part:
    cdef Runtime runtime
    cdef Coordinates coordinates

    cdef void add_region(self, bint trial, bint each_pair_once, double* components) noexcept nogil
    cdef void add_costly(self, bint trial, bint each_pair_once, double* components) noexcept nogil
    cdef bint can_bound(self) noexcept nogil
    cdef double bound_costly(self, bint trial) noexcept nogil
    cdef void add_whole(self, bint trial, double* components) noexcept nogil
