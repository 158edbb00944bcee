from tmcmol._core.layout cimport BranchPrior, PoseGuide, Table, TetherGuide


cdef class Holder:
    cdef list arrays

    cdef Table compile(self, density) except *


cdef class DensityHolder(Holder):
    cdef Table table


cdef class BranchHolder(Holder):
    cdef BranchPrior prior


cdef class TetherHolder(Holder):
    cdef Table lengths
    cdef int rows
    cdef double nearest, farthest, pull, pull_slope, lean
    cdef bint is_guided
    cdef TetherGuide guide


cdef class PoseHolder(Holder):
    cdef PoseGuide guide
