"""The state of a molecular system, and the one place where a trial's true energy decides its fate."""

from libc.math cimport INFINITY, exp, fabs, fmin, isfinite
from libc.string cimport memcpy, memset

from tmcmol._core.cells cimport set_box, volume, width
from tmcmol._core.geometry cimport centroid
from tmcmol._core.layout cimport *
from tmcmol._core.molecules cimport Kind
from tmcmol._core.runtime cimport Runtime, charge, doubles, ints, padded, uniform

import numpy as np

from tmcmol.errors import InputError

ENERGY_TERMS = ("bond", "bend", "torsion", "improper", "lj", "coulomb", "tail")
OBSERVABLES = ("energy", *ENERGY_TERMS[:6], "ree2", "rg2", "trans_fraction", "omega12", "volume", "density")

cdef enum:
    REE2 = 7
    RG2, TRANS_FRACTION, OMEGA12, VOLUME, DENSITY

cdef double HIDDEN = 1e9  # added to a key to hide an atom; past any rank, and exact to take off again


cdef inline double total(const double* components) noexcept nogil:
    cdef double result = 0
    cdef int j
    for j in range(<int>COMPONENTS):
        result += components[j]
    return result


cdef class Configuration(State):
    """Molecules, each a run of consecutive atoms. The last `ghosts` exist only to be test particles.

    A move selects a region, writes new positions into the trial copy, and concludes. Outside a move
    the two copies are equal. An atom's key is its rank in the selected region, and 0 if it stays put;
    each moved atom meets the atoms of lower rank, which counts every changed pair once.
    """

    def __init__(
        self, Runtime runtime, double beta, kinds, traits, *, double cutoff, double guide_cutoff,
        bint shifted, double tail_constant, double mass, int ghosts=0
    ):
        self.runtime, self.beta = runtime, beta
        self.kinds = list(kinds)
        self.molecule_count = len(self.kinds) - ghosts
        self.cutoff, self.guide_cutoff, self.shifted = cutoff, guide_cutoff, shifted
        self.tail_constant, self.mass = tail_constant, mass
        self.least_width = 2 * cutoff if any([(<Kind?>kind).has_pairs for kind in self.kinds]) else 0
        sizes = [(<Kind?>kind).size for kind in self.kinds]
        cdef int i, atoms = sum(sizes)
        self.arrays = {name: padded(3, atoms) for name in ("current", "trial", "near")}
        self.arrays |= {name: padded(TRAITS, atoms) for name in ("traits", "near_traits")}
        self.arrays |= {"first": np.cumsum([0] + sizes, dtype=np.intc), "kinds": np.zeros(len(sizes))}
        self.arrays["traits"][:KEY, :atoms] = traits
        self.first_atom = ints(self.arrays["first"])
        self.kind_of = <void**>doubles(self.arrays["kinds"])
        for i in range(len(sizes)):
            self.kind_of[i] = <void*>self.kinds[i]
        cdef Py_ssize_t stride = self.arrays["current"].shape[1]
        atoms = self.first_atom[self.molecule_count]
        self.trial = AtomBlock(doubles(self.arrays["trial"]), doubles(self.arrays["traits"]), stride, atoms)
        self.current = AtomBlock(doubles(self.arrays["current"]), self.trial.traits, stride, atoms)
        self.near = AtomBlock(doubles(self.arrays["near"]), doubles(self.arrays["near_traits"]), stride, 0)
        self.observable_count = len(OBSERVABLES)
        self.frame_size = 3 * atoms + 9
        if len(sizes) > 1:
            self.cells = Cells(np.repeat(np.arange(len(sizes)), sizes)[:atoms], cutoff)
            self.cells.box = &self.box

    @property
    def positions(self):
        return self.arrays["current"][:, :self.current.count].T.copy()

    @property
    def cell(self):
        return np.reshape(self.box.cell, (3, 3)) if self.box.periodic else None

    @property
    def running_energy(self):
        return np.array(self.energy)

    def recomputed_energy(self):
        cdef double components[<int>COMPONENTS]
        with nogil:
            self.total_energy(False, components)
        return np.array(components)

    def place(self, positions, cell, order=None):
        """Start afresh from these coordinates."""
        for name in ("current", "trial"):
            self.arrays[name][:, :self.current.count] = np.transpose(positions)
        if cell is not None:
            cell = np.ascontiguousarray(cell, dtype=float).reshape(9)
            set_box(&self.box, doubles(cell))
        if self.cells is not None:
            self.cells.rebuild(&self.current, NULL if order is None else ints(order))
        self.energy = self.recomputed_energy()
        self.turnover = 0
        self.version += 1

    def snapshot(self):
        return {
            "positions": self.positions,
            "cell": self.cell,
            "order": None if self.cells is None else self.cells.order(),
            "energy": np.append(self.running_energy, [self.turnover, self.calculator_energy]),
            "calculator_calls": self.calculator_calls,
        }

    def restore(self, snapshot):
        order = snapshot["order"]
        if order is not None and not np.array_equal(np.sort(order), np.arange(self.current.count)):
            raise ValueError("the stored cell list is inconsistent")
        self.place(snapshot["positions"], snapshot["cell"], order)
        *components, self.turnover, self.calculator_energy = snapshot["energy"]
        self.energy = components
        self.calculator_calls = snapshot["calculator_calls"]

    cdef Batch view(self, bint trial) noexcept nogil:
        """The selected molecule."""
        cdef double* xyz = self.trial.xyz if trial else self.current.xyz
        return Batch(xyz + self.offset, self.current.stride, (<Kind>self.kind).size)

    cdef void select(self, Region region, int molecule) noexcept nogil:
        self.region = <void*>region
        self.kind = self.kind_of[molecule]
        self.molecule = molecule
        self.offset = self.first_atom[molecule]
        if not (<Kind>self.kind).has_unlisted_pairs:
            return
        # Pairs inside a rigid region keep their energy, unless they meet through the periodic boundary.
        cdef bint one_rank = region.rigid and not self.box.periodic
        cdef double* keys = self.current.traits + KEY * self.current.stride + self.offset
        cdef int i
        for i in range(region.count):
            keys[region.atoms[i]] = 1 if one_rank else i + 1

    cdef void release(self) noexcept nogil:
        cdef double* keys = self.current.traits + KEY * self.current.stride + self.offset
        cdef int i
        if (<Kind>self.kind).has_unlisted_pairs:
            for i in range((<Region>self.region).count):
                keys[(<Region>self.region).atoms[i]] = 0
        self.region = NULL

    cdef Probe probe(self, int atom, double cutoff) noexcept nogil:
        """An atom of the selected molecule, set to meet those of other molecules."""
        cdef const double* traits = self.current.traits + self.offset + atom
        cdef Probe probe
        memset(probe.position, 0, sizeof(probe.position))
        probe.half_sigma = traits[HALF_SIGMA * self.current.stride]
        probe.root_epsilon = traits[ROOT_EPSILON * self.current.stride]
        probe.charge = traits[CHARGE * self.current.stride]
        probe.below = probe.above = self.molecule
        probe.cutoff_squared = cutoff * cutoff
        probe.shifted = self.shifted
        return probe

    cdef void hide_excluded(self, int atom, double sign) noexcept nogil:
        cdef double* keys = self.current.traits + KEY * self.current.stride + self.offset
        cdef const int* first = (<Kind>self.kind).first_excluded + atom
        cdef int i
        for i in range(first[0], first[1]):
            keys[(<Kind>self.kind).excluded[i]] += sign * HIDDEN

    cdef void find_near(self, int atom, const double* centre, double reach, bint trial) noexcept nogil:
        """List in `near` the placed atoms that `atom` can feel from within `reach` of `centre`."""
        cdef const AtomBlock* blocks[27]
        cdef AtomBlock own
        cdef Probe probe
        cdef int count
        self.near.count = 0
        if not meets_others(self):
            return
        probe = self.probe(atom, self.guide_cutoff + reach)
        memcpy(probe.position, centre, sizeof(probe.position))
        if self.cells is not None:
            count = self.cells.around(centre, blocks)
            self.runtime.wide.collect_near(&probe, &self.box, blocks, count, &self.near)
            charge(self.runtime, count * blocks[0].count, 2)
        if (<Kind>self.kind).has_unlisted_pairs:
            own = own_molecule(self, atom, trial, &probe)
            blocks[0] = &own
            self.hide_excluded(atom, 1)
            self.runtime.wide.collect_near(&probe, &self.box, blocks, 1, &self.near)
            self.hide_excluded(atom, -1)
            charge(self.runtime, own.count, 2)
        self.runtime.work += 5 * self.near.count

    cdef void add_surroundings(self, const Probe* atom, double* components) noexcept nogil:
        cdef const AtomBlock* blocks[27]
        cdef int count = self.cells.around(atom.position, blocks)
        self.runtime.wide.add_pairs(atom, &self.box, blocks, count, components)
        charge(self.runtime, count * blocks[0].count, 3.5)

    cdef void add_region(self, bint trial, bint each_pair_once, double* components) noexcept nogil:
        cdef Batch molecule = self.view(trial)
        cdef const AtomBlock* blocks[1]
        cdef AtomBlock own
        cdef Probe probe
        cdef int i, atom
        (<Region>self.region).terms.add(self.runtime, molecule, components)
        if not meets_others(self):
            return
        for i in range((<Region>self.region).count):
            atom = (<Region>self.region).atoms[i]
            probe = self.probe(atom, self.cutoff)
            read_point(molecule, atom, 3, probe.position)
            if self.cells is not None:
                if each_pair_once:
                    probe.above = INFINITY
                self.add_surroundings(&probe, components)
            if (<Kind>self.kind).has_unlisted_pairs:
                own = own_molecule(self, atom, trial, &probe)
                blocks[0] = &own
                self.hide_excluded(atom, 1)
                self.runtime.wide.add_pairs(&probe, &self.box, blocks, 1, components)
                self.hide_excluded(atom, -1)
                charge(self.runtime, own.count + 16, 3)

    cdef double region_energy(self, bint trial) noexcept nogil:
        """The part of the energy that depends on the selected region, kept for `conclude`."""
        cdef double* components = &self.after[0] if trial else &self.before[0]
        memset(components, 0, sizeof(self.after))
        self.add_region(trial, False, components)
        self.runtime.evaluations += trial
        return total(components)

    cdef void total_energy(self, bint trial, double* components) noexcept nogil:
        cdef int molecule
        memset(components, 0, sizeof(self.energy))
        for molecule in range(self.molecule_count):
            self.select((<Kind>self.kind_of[molecule]).everything, molecule)
            self.add_region(trial, True, components)
            self.release()
        if self.box.periodic:
            components[<int>TAIL_ENERGY] = self.tail_constant / volume(&self.box)

    cdef int rescale(self, double factor) except -1 nogil:
        """Start a trial in which the cell and the molecules' centres are scaled."""
        cdef double cell[9]
        cdef double centre[3]
        cdef Batch molecule
        cdef int i, d, atom
        self.kept_box = self.box
        self.rescaled = True
        for i in range(9):
            cell[i] = factor * self.box.cell[i]
        set_box(&self.box, cell)
        for i in range(self.molecule_count):
            molecule = Batch(
                self.trial.xyz + self.first_atom[i], self.trial.stride, (<Kind>self.kind_of[i]).size
            )
            centroid(molecule, centre)
            for d in range(3):
                for atom in range(molecule.count):
                    molecule.x[d * molecule.stride + atom] += (factor - 1) * centre[d]
        if self.cells is not None:
            self.cells.rebuild(&self.trial, NULL)
        memcpy(self.before, self.energy, sizeof(self.energy))
        self.total_energy(True, self.after)
        self.runtime.evaluations += 1
        return 0

    cdef int conclude(self, double log_bias) except -1 nogil:
        """Accept with ratio exp(log_bias - beta (after - before)), or put everything back."""
        cdef double change = total(self.after) - total(self.before)
        if isfinite(change) and self.accepts(log_bias - self.beta * change):
            if self.calculator is None or self.calculator_agrees(change):
                self.commit()
                return True
        self.revert()
        return False

    cdef int calculator_agrees(self, double steering_change) except -1 nogil:
        """Delayed acceptance: the first test is reversible for the steering energy, so the second
        needs only the calculator's departure from it."""
        cdef double energy
        with gil:
            energy = self.calculator(self.arrays["trial"][:, :self.trial.count].T, self.cell)
        self.calculator_calls += 1
        cdef double chance = exp(-self.beta * (energy - self.calculator_energy - steering_change))
        self.chance *= fmin(chance, 1)
        if not uniform(self.runtime) < chance:
            return False
        self.calculator_energy = energy
        return True

    cdef int commit(self) except -1 nogil:
        cdef int i
        if self.rescaled:
            if fmin(width(&self.box, 0), fmin(width(&self.box, 1), width(&self.box, 2))) < self.least_width:
                with gil:
                    raise InputError(
                        f"the cell has shrunk below twice the cutoff of {self.cutoff:g} A: use more molecules"
                    )
            memcpy(self.current.xyz, self.trial.xyz, 3 * self.trial.stride * sizeof(double))
            self.rescaled = False
        else:
            (<Region>self.region).copy(self.view(True), self.view(False))
            if self.cells is not None:
                for i in range((<Region>self.region).count):
                    self.cells.update(&self.current, self.offset + (<Region>self.region).atoms[i])
            self.release()
        for i in range(<int>COMPONENTS):
            self.energy[i] += self.after[i] - self.before[i]
            self.turnover += fabs(self.before[i])
        self.version += 1
        return 0

    cdef void revert(self) noexcept nogil:
        if self.rescaled:
            self.box = self.kept_box
            memcpy(self.trial.xyz, self.current.xyz, 3 * self.trial.stride * sizeof(double))
            if self.cells is not None:
                self.cells.rebuild(&self.current, NULL)  # they held these atoms before, so they have room
            self.rescaled = False
        elif self.region:
            (<Region>self.region).copy(self.view(False), self.view(True))
            self.release()

    cdef void measure(self, double* out) noexcept nogil:
        """Fill in OBSERVABLES. Shapes are averaged over the observed molecules."""
        cdef double angles[2]
        cdef int j, molecules = 0, torsions = 0, branches = 0
        cdef void* kind
        cdef Batch molecule
        out[0] = total(self.energy) if self.calculator is None else self.calculator_energy
        memcpy(out + 1, self.energy, TAIL_ENERGY * sizeof(double))
        angles[0] = angles[1] = out[<int>REE2] = out[<int>RG2] = 0
        for j in range(self.molecule_count):
            kind = self.kind_of[j]
            if (<Kind>kind).is_observed:
                molecule = Batch(self.current.xyz + self.first_atom[j], self.current.stride, 0)
                (<Kind>kind).add_shape(self.runtime, molecule, out + REE2, angles)
                molecules += 1
                torsions += (<Kind>kind).trans_count
                branches += (<Kind>kind).branch_count
        if molecules > 1:
            out[<int>REE2] /= molecules
            out[<int>RG2] /= molecules
        out[<int>TRANS_FRACTION] = angles[0] / torsions if torsions else 0
        out[<int>OMEGA12] = angles[1] / branches if branches else 0
        if self.box.periodic:
            out[<int>VOLUME] = volume(&self.box)
            out[<int>DENSITY] = self.mass / out[<int>VOLUME]

    cdef void copy_frame(self, double* out) noexcept nogil:
        """The positions, atom by atom, and then the cell."""
        cdef Batch atoms = Batch(self.current.xyz, self.current.stride, self.current.count)
        cdef int atom
        for atom in range(atoms.count):
            read_point(atoms, atom, 3, out + 3 * atom)
        memcpy(out + 3 * atoms.count, self.box.cell, sizeof(self.box.cell))


cdef inline bint meets_others(Configuration state) noexcept nogil:
    """Whether the selected molecule has pairs beyond those among its terms."""
    return (<Kind>state.kind).has_pairs and (state.cells is not None or (<Kind>state.kind).has_unlisted_pairs)


cdef inline AtomBlock own_molecule(Configuration state, int atom, bint trial, Probe* probe) noexcept nogil:
    """The selected molecule as a block, with `probe` set to meet the atoms placed before `atom`."""
    cdef Batch molecule = state.view(trial)
    cdef double* traits = state.current.traits + state.offset
    probe.below = traits[KEY * molecule.stride + atom]
    probe.above = INFINITY
    return AtomBlock(molecule.x, traits, molecule.stride, molecule.count)
