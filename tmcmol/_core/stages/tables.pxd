from tmcmol._core.layout cimport BranchPrior, PoseGuide, Table, TetherGuide, TetherPrior


cdef class Holder:
    cdef list arrays

    cdef Table compile(self, density) except *


cdef class DensityHolder(Holder):
    cdef Table table


cdef class BranchHolder(Holder):
    cdef BranchPrior prior


cdef class TetherHolder(Holder):
    cdef TetherPrior prior
    cdef bint is_guided
    cdef TetherGuide guide


cdef class PoseHolder(Holder):
    cdef PoseGuide guide
