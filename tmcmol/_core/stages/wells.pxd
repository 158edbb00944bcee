from tmcmol._core.kernels.closure.layout cimport Odds, Wells
from tmcmol._core.stages.tables cimport Holder


cdef class WellsHolder(Holder):
    cdef Wells wells


cdef class OddsHolder(Holder):
    cdef Odds odds


cdef double weigh_wells(const Wells* wells, bint periodic, double value, double* shares) noexcept nogil
