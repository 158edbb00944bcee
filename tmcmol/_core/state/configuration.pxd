from tmcmol._core.energy.pairs cimport Pairs
from tmcmol._core.energy.total cimport Energy
from tmcmol._core.moves.engine cimport State
from tmcmol._core.state.coordinates cimport Coordinates


cdef class Configuration(State):
    cdef readonly double beta
    cdef readonly Coordinates coordinates
    cdef readonly Energy energy
    cdef readonly Pairs pairs
    cdef list keep
    cdef void** measured
    cdef int measured_count

    cdef int decide(self, bint screens_clashes) except -1 nogil
    cdef int conclude(self, double log_bias) except -1 nogil
    cdef int calculator_agrees(self, double steering_change) except -1 nogil
