from tmcmol._core.layout cimport Batch, Terms
from tmcmol._core.runtime cimport Runtime


cdef class TermList:
    cdef Terms terms
    cdef double* memory
    cdef object store
    cdef readonly int size
    cdef double cost  # nanoseconds for one trial

    cdef void add(self, Runtime runtime, Batch molecule, double* components) noexcept nogil
