from tmcmol._core.layout cimport Terms


cdef class TermList:
    cdef Terms terms
    cdef double* memory
    cdef object store
    cdef readonly int size
    cdef double cost  # nanoseconds for one trial
