cdef class Series:
    cdef readonly int width, filled
    cdef readonly long long count, block_size
    cdef long long in_block
    cdef int capacity
    cdef readonly object blocks, moments
    cdef double* sums
    cdef double* origin
    cdef double* squares

    cdef void add(self, const double* values) noexcept nogil
    cdef void merge_blocks(self) noexcept nogil


cdef class Weights(Series):
    cdef readonly double log_unit, largest

    cdef void add_log(self, double log_weight) noexcept nogil
