from tmcmol._core.cells cimport Cells
from tmcmol._core.engine cimport State
from tmcmol._core.layout cimport COMPONENTS, AtomBlock, Batch, Box, Probe
from tmcmol._core.molecules cimport Region


cdef class Configuration(State):
    cdef readonly double beta
    cdef readonly int molecule_count
    cdef public object calculator
    cdef public double calculator_energy
    cdef public long long calculator_calls
    cdef double cutoff, guide_cutoff, least_width, tail_constant, mass
    cdef bint shifted
    cdef Box box, kept_box
    cdef AtomBlock current, trial, near
    cdef Cells cells
    cdef list kinds
    cdef dict arrays
    cdef int* first_atom
    cdef void** kind_of
    cdef double energy[<int>COMPONENTS]
    cdef double before[<int>COMPONENTS]
    cdef double after[<int>COMPONENTS]
    cdef readonly double turnover

    # The trial in progress
    cdef void* region
    cdef void* kind
    cdef int molecule, offset
    cdef bint rescaled

    cdef Batch view(self, bint trial) noexcept nogil
    cdef void select(self, Region region, int molecule) noexcept nogil
    cdef void release(self) noexcept nogil
    cdef Probe probe(self, int atom, double cutoff) noexcept nogil
    cdef void hide_excluded(self, int atom, double sign) noexcept nogil
    cdef void find_near(self, int atom, const double* centre, double reach, bint trial) noexcept nogil
    cdef void add_surroundings(self, const Probe* atom, double* components) noexcept nogil
    cdef void add_region(self, bint trial, bint each_pair_once, double* components) noexcept nogil
    cdef double region_energy(self, bint trial) noexcept nogil
    cdef void total_energy(self, bint trial, double* components) noexcept nogil
    cdef int rescale(self, double factor) except -1 nogil
    cdef int conclude(self, double log_bias) except -1 nogil
    cdef int calculator_agrees(self, double steering_change) except -1 nogil
    cdef int commit(self) except -1 nogil
