"""What is measured of a configuration. A new average is a new class here, listed in MEASURED."""

from libc.string cimport memcpy

from tmcmol._core.energy.total cimport Energy, total
from tmcmol._core.layout cimport TAIL_ENERGY
from tmcmol._core.runtime cimport Runtime
from tmcmol._core.state.cells cimport volume
from tmcmol._core.state.coordinates cimport Coordinates
from tmcmol._core.state.molecules cimport Kind

from tmcmol._core.energy.terms import ENERGY_TERMS


cdef class Observables:
    """A few columns of the series. `units` names them all; a system may leave some undefined."""

    units = {}

    def __cinit__(self):
        self.width = len(self.units)

    def defined(self):
        return set(self.units)

    def constant(self):
        """Those that no move can change."""
        return set()

    cdef void measure(self, double* out) noexcept nogil:
        pass


cdef class Energies(Observables):
    units = dict.fromkeys(("energy", *ENERGY_TERMS[:TAIL_ENERGY]), "eV")

    cdef Energy energy
    cdef bint has_calculator

    def __init__(self, Energy energy, setting):
        self.energy, self.has_calculator = energy, setting.has_calculator

    def defined(self):
        parts = [] if self.has_calculator else self.energy.parts
        return {"energy"}.union(*[part.observed() for part in parts])

    def constant(self):
        return {"energy"} if len(self.defined()) == 1 and not self.has_calculator else set()

    cdef void measure(self, double* out) noexcept nogil:
        out[0] = total(self.energy.kept) if self.energy.calculator is None else self.energy.calculator_energy
        memcpy(out + 1, self.energy.kept, TAIL_ENERGY * sizeof(double))


cdef class Shapes(Observables):
    """Averages over the observed molecules."""

    units = {"ree2": "A^2", "rg2": "A^2", "trans_fraction": "", "omega12": "degrees"}

    cdef Coordinates coordinates
    cdef Runtime runtime
    cdef list kinds

    def __init__(self, Energy energy, setting):
        self.coordinates, self.runtime = energy.coordinates, energy.runtime
        kinds = energy.coordinates.kinds[:energy.coordinates.molecule_count]
        self.kinds = [kind for kind in set(kinds) if (<Kind>kind).is_observed]

    def defined(self):
        found = {
            "ree2": self.kinds and all([(<Kind>kind).has_ends for kind in self.kinds]),
            "rg2": self.kinds,
            "trans_fraction": any([(<Kind>kind).trans_count for kind in self.kinds]),
            "omega12": any([(<Kind>kind).branch_count for kind in self.kinds]),
        }
        return {name for name in found if found[name]}

    def constant(self):
        return set(self.units).intersection(*[(<Kind>kind).constants for kind in self.kinds])

    cdef void measure(self, double* out) noexcept nogil:
        cdef int j, molecules = 0, torsions = 0, branches = 0
        cdef void* kind
        out[0] = out[1] = out[2] = out[3] = 0
        for j in range(self.coordinates.molecule_count):
            kind = self.coordinates.kind_of[j]
            if (<Kind>kind).is_observed:
                (<Kind>kind).add_shape(self.runtime, self.coordinates.molecule_at(j, False), out, out + 2)
                molecules += 1
                torsions += (<Kind>kind).trans_count
                branches += (<Kind>kind).branch_count
        if molecules > 1:
            out[0] /= molecules
            out[1] /= molecules
        if torsions > 1:
            out[2] /= torsions
        if branches > 1:
            out[3] /= branches


cdef class Density(Observables):
    units = {"volume": "A^3", "density": "g/cm3"}

    cdef Energy energy
    cdef double mass
    cdef bint volume_varies

    def __init__(self, Energy energy, setting):
        self.energy, self.mass, self.volume_varies = energy, setting.mass, setting.volume_varies

    def defined(self):
        return set(self.units) if self.volume_varies else set()

    cdef void measure(self, double* out) noexcept nogil:
        if self.energy.coordinates.box.periodic:
            out[0] = volume(&self.energy.coordinates.box)
            out[1] = self.mass / out[0]


MEASURED = (Energies, Shapes, Density)  # checkpoints store the columns in this order
UNITS = {name: unit for kind in MEASURED for name, unit in kind.units.items()}
