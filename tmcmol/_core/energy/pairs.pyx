"""The pairs that no molecule lists: between molecules, and within a large one."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from tmcmol._core.layout cimport *
from tmcmol._core.runtime cimport Runtime, charge, doubles, padded
from tmcmol._core.state.coordinates cimport Coordinates
from tmcmol._core.state.molecules cimport Kind, Region

cdef double HIDDEN = 1e9  # added to a key to hide an atom; past any rank, and exact to take off again


cdef class Pairs(Part):
    """Lennard-Jones and Coulomb. Stages are steered by the Lennard-Jones pairs within `guide_cutoff`."""

    def __init__(self, Runtime runtime, Coordinates coordinates, *, double guide_cutoff, bint shifted):
        super().__init__(runtime, coordinates)
        self.cutoff, self.guide_cutoff, self.shifted = coordinates.cutoff, guide_cutoff, shifted
        self.arrays = padded(3 + TRAITS, coordinates.current.stride)
        self.near = AtomBlock(doubles(self.arrays), doubles(self.arrays[3]), self.arrays.shape[1], 0)

    def observed(self):
        if self.coordinates.cells is None and not (<Kind>self.coordinates.kinds[0]).has_unlisted_pairs:
            return set()
        traits = self.coordinates.arrays["traits"]
        return {name for name, row in (("lj", ROOT_EPSILON), ("coulomb", CHARGE)) if traits[row].any()}

    cdef Probe probe(self, int atom, double cutoff) noexcept nogil:
        """An atom of the selected molecule, set to meet those of other molecules."""
        cdef const double* traits = self.coordinates.current.traits + self.coordinates.offset + atom
        cdef Probe probe
        memset(probe.position, 0, sizeof(probe.position))
        probe.half_sigma = traits[HALF_SIGMA * self.coordinates.current.stride]
        probe.root_epsilon = traits[ROOT_EPSILON * self.coordinates.current.stride]
        probe.charge = traits[CHARGE * self.coordinates.current.stride]
        probe.below = probe.above = self.coordinates.molecule
        probe.cutoff_squared = cutoff * cutoff
        probe.shifted = self.shifted
        return probe

    cdef void find_near(self, int atom, const double* centre, double reach, bint trial) noexcept nogil:
        """List in `near` the placed atoms that `atom` can feel from within `reach` of `centre`."""
        cdef const AtomBlock* blocks[27]
        cdef AtomBlock own
        cdef Probe probe
        cdef int count
        self.near.count = 0
        if not meets_others(self.coordinates):
            return
        probe = self.probe(atom, self.guide_cutoff + reach)
        memcpy(probe.position, centre, sizeof(probe.position))
        if self.coordinates.cells is not None:
            count = self.coordinates.cells.around(centre, blocks)
            self.runtime.wide.collect_near(&probe, &self.coordinates.box, blocks, count, &self.near)
            charge(self.runtime, count * blocks[0].count, 2)
        if (<Kind>self.coordinates.kind).has_unlisted_pairs:
            own = own_molecule(self.coordinates, atom, trial, &probe)
            blocks[0] = &own
            hide_excluded(self.coordinates, atom, 1)
            self.runtime.wide.collect_near(&probe, &self.coordinates.box, blocks, 1, &self.near)
            hide_excluded(self.coordinates, atom, -1)
            charge(self.runtime, own.count, 2)
        self.runtime.work += 5 * self.near.count

    cdef void add_surroundings(self, const Probe* atom, double* components) noexcept nogil:
        cdef const AtomBlock* blocks[27]
        cdef int count = self.coordinates.cells.around(atom.position, blocks)
        self.runtime.wide.add_pairs(atom, &self.coordinates.box, blocks, count, components)
        charge(self.runtime, count * blocks[0].count, 3.5)

    cdef void add_region(self, bint trial, bint each_pair_once, double* components) noexcept nogil:
        cdef Batch molecule = self.coordinates.view(trial)
        cdef const AtomBlock* blocks[1]
        cdef AtomBlock own
        cdef Probe probe
        cdef int i, atom
        if not meets_others(self.coordinates):
            return
        for i in range((<Region>self.coordinates.region).count):
            atom = (<Region>self.coordinates.region).atoms[i]
            probe = self.probe(atom, self.cutoff)
            read_point(molecule, atom, 3, probe.position)
            if self.coordinates.cells is not None:
                if each_pair_once:
                    probe.above = INFINITY
                self.add_surroundings(&probe, components)
            if (<Kind>self.coordinates.kind).has_unlisted_pairs:
                own = own_molecule(self.coordinates, atom, trial, &probe)
                blocks[0] = &own
                hide_excluded(self.coordinates, atom, 1)
                self.runtime.wide.add_pairs(&probe, &self.coordinates.box, blocks, 1, components)
                hide_excluded(self.coordinates, atom, -1)
                charge(self.runtime, own.count + 16, 3)


cdef inline void hide_excluded(Coordinates state, int atom, double sign) noexcept nogil:
    cdef double* keys = state.current.traits + KEY * state.current.stride + state.offset
    cdef const int* first = (<Kind>state.kind).first_excluded + atom
    cdef int i
    for i in range(first[0], first[1]):
        keys[(<Kind>state.kind).excluded[i]] += sign * HIDDEN


cdef inline bint meets_others(Coordinates state) noexcept nogil:
    """Whether the selected molecule has pairs beyond those among its terms."""
    return (<Kind>state.kind).has_pairs and (state.cells is not None or (<Kind>state.kind).has_unlisted_pairs)


cdef inline AtomBlock own_molecule(Coordinates state, int atom, bint trial, Probe* probe) noexcept nogil:
    """The selected molecule as a block, with `probe` set to meet the atoms placed before `atom`."""
    cdef Batch molecule = state.view(trial)
    cdef double* traits = state.current.traits + state.offset
    probe.below = traits[KEY * molecule.stride + atom]
    probe.above = INFINITY
    return AtomBlock(molecule.x, traits, molecule.stride, molecule.count)
