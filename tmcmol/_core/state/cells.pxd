from tmcmol._core.layout cimport AtomBlock, Box


cdef class Cells:
    cdef const Box* box
    cdef AtomBlock* blocks
    cdef int allocated, atom_count
    cdef int shape[3]
    cdef double cutoff
    cdef object arrays
    cdef int* molecule_of
    cdef int* cell_of
    cdef int* slot_of

    cdef int rebuild(self, const AtomBlock* atoms, const int* order) except -1 nogil
    cdef int update(self, const AtomBlock* atoms, int atom) except -1 nogil
    cdef int around(self, const double* position, const AtomBlock** found) noexcept nogil
    cdef void locate(self, const double* position, int* index) noexcept nogil
    cdef int cell_at(self, const AtomBlock* atoms, int atom) noexcept nogil
    cdef int insert(self, const AtomBlock* atoms, int atom, int cell) except -1 nogil


cdef void set_box(Box* box, const double* cell) noexcept nogil
cdef double volume(const Box* box) noexcept nogil
cdef double width(const Box* box, int axis) noexcept nogil
