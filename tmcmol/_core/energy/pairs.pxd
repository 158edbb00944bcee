from tmcmol._core.energy.parts cimport Part
from tmcmol._core.layout cimport AtomBlock, Probe


cdef class Pairs(Part):
    cdef double cutoff, guide_cutoff
    cdef bint shifted
    cdef AtomBlock near
    cdef object arrays

    cdef Probe probe(self, int atom, double cutoff) noexcept nogil
    cdef void find_near(self, int atom, const double* centre, double reach, bint trial) noexcept nogil
    cdef void add_surroundings(self, const Probe* atom, double* components) noexcept nogil
