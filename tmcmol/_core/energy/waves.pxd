from tmcmol._core.layout cimport Waves


cdef class Splitting:
    cdef list arrays
    cdef Waves waves
    cdef const double* coefficients
    cdef double reach, alpha
    cdef Py_ssize_t size
