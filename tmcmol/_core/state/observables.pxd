cdef class Observables:
    cdef readonly int width

    cdef void measure(self, double* out) noexcept nogil
