from tmcmol._core.energy.terms cimport TermList
from tmcmol._core.layout cimport Batch
from tmcmol._core.runtime cimport Runtime


cdef class Region:
    cdef readonly object members
    cdef int* atoms
    cdef int count, first
    cdef bint rigid, is_run
    cdef TermList terms

    cdef void copy(self, Batch source, Batch out) noexcept nogil


cdef class Kind:
    cdef Region everything
    cdef int size
    cdef readonly int room, count  # its slots in the coordinates, and how many of them are filled
    cdef int last_slot
    cdef bint has_unlisted_pairs, has_pairs, is_observed, has_ends
    cdef public bint is_host  # its energy with itself is left out
    cdef set constants
    cdef int* first_excluded
    cdef int* excluded
    cdef int* shape_atoms
    cdef int shape_count
    cdef TermList angles
    cdef int trans_count, branch_count, head, tail
    cdef list arrays

    cdef void add_shape(self, Runtime runtime, Batch molecule, double* sizes, double* angles) noexcept nogil
