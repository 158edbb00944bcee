"""How the molecules of one species enter and leave one box."""

from libc.math cimport INFINITY, NAN, fmin, isfinite, log

from tmcmol._core.energy.total cimport total
from tmcmol._core.generators.base cimport Generator
from tmcmol._core.moves.regrowth cimport displacement
from tmcmol._core.runtime cimport as_batch, doubles, uniform
from tmcmol._core.stages.atoms cimport AtomStage
from tmcmol._core.state.configuration cimport Configuration

import numpy as np

from tmcmol.errors import InputError


cdef class InsertionDeletion(Regrowth):
    """The insertion and deletion of one species in one box.

    Grows a whole molecule, first atom included, or retraces one. Each gives W = exp(-beta u) / q, where
    u is all that the molecule adds to the energy. As a move by itself, it puts a molecule elsewhere.

    While it `is_delayed`, a growth whose weight so far is below that stage's entry in `floors` goes on only
    with the chance of their ratio. The least such chance is a factor of q, in the retrace too.

    With a `root`, the first atom is taken as given, and is left out of q.
    """

    def __init__(self, Configuration state, Plan plan, molecules):
        super().__init__(state, [plan], molecules)
        self.plan, self.kind = plan, state.coordinates.kinds[molecules[0]]
        self.floors = np.full(plan.count, -np.inf)
        self.keep += [logs := np.zeros(plan.count), kept := np.zeros((3, state.coordinates.current.stride))]
        self.floor_of, self.log_weights, self.kept = doubles(self.floors), doubles(logs), as_batch(kept, 0)

    def snapshot(self):
        return super().snapshot() | {"floors": self.floors.copy()}

    def restore(self, snapshot):
        super().restore(snapshot)
        self.floors[:] = snapshot["floors"]

    def test(self, int count):
        """Grow molecules and keep none. A row has log W, u, and if `is_delayed` the log weight by stage."""
        rows = np.full((count, 2 + self.plan.count), -np.inf)
        cdef double* row = doubles(rows)
        cdef double log_weight
        cdef int i, _
        with nogil:
            for _ in range(count):
                log_weight, row[1] = self.weigh_arrival(NULL), 0
                if isfinite(log_weight):
                    row[0] = log_weight
                    row[1] = total(self.state.energy.after) - total(self.state.energy.before)
                    for i in range(self.plan.count):
                        row[2 + i] = self.log_weights[i]
                self.state.revert()
                self.state.runtime.work += 40
                row += 2 + self.plan.count
        return rows

    def test_deletions(self, int count):
        """Retrace molecules and remove none. Returns the log W of each, or none for an empty box."""
        found = np.empty(count if self.kind.count else 0)
        cdef double[::1] logs = found
        cdef Py_ssize_t i
        with nogil:
            for i in range(logs.shape[0]):
                logs[i] = self.weigh_departure(NULL)
        return found

    cdef double pass_through(self, bint growing, double* root) except? -1 nogil:
        """`walk`, with the floors. A retrace reads the `root`, and a growth starts from it."""
        cdef double log_q = 0, log_chance = 0
        cdef bint has_floors = self.is_delayed and root == NULL
        cdef double ticket = log(1 - uniform(self.state.runtime)) if growing and has_floors else -INFINITY
        cdef void* first = self.plan.table[0]
        cdef int i
        self.log_guide = 0
        if root:
            (<AtomStage>first).enter(growing)
            if growing:
                (<AtomStage>first).place(root)
            else:
                (<AtomStage>first).read(root)
        for i in range(root != NULL, self.plan.count):
            if not growing:
                (<Generator>self.generators[self.plan.role_of[i]]).forget(
                    <AtomStage>self.plan.table[i], self.memory + <Py_ssize_t>i * self.memory_per_stage
                )
            log_q += self.take_stage(self.plan, i, growing)
            if has_floors:
                self.log_weights[i] = self.log_guide - log_q
                log_chance = fmin(log_chance, self.log_weights[i] - self.floor_of[i])
            if growing and not (isfinite(log_q) and ticket <= log_chance):
                return NAN
        return log_q + log_chance

    cdef double grow(self, double* root) except? -1 nogil:
        cdef double log_q = self.pass_through(True, root)
        if self.annealing is not None and root == NULL and isfinite(log_q):
            log_q += self.annealing.run(self.state.coordinates.view(True), True)
        return log_q

    cdef double retrace(self, double* root) except? -1 nogil:
        cdef Batch current = self.state.coordinates.view(False)
        if self.annealing is None or root:
            return self.pass_through(False, root)
        self.plan.region.copy(current, self.kept)
        cdef double log_q = self.annealing.run(current, False)
        log_q += self.pass_through(False, NULL)
        self.plan.region.copy(self.kept, current)
        return log_q

    cdef int check_room(self) except -1 nogil:
        if self.kind.count == self.kind.room:
            with gil:
                raise InputError(
                    f"the box has filled up with {self.kind.room:,} molecules of one kind, more than a "
                    "liquid could hold: check their Lennard-Jones parameters, or lower the fugacity"
                )
        return 0

    cdef double weigh_arrival(self, double* root) except? -1 nogil:
        """log W of a new molecule, which the caller must `admit` or revert."""
        self.check_room()
        self.state.coordinates.select(self.plan.region, self.state.coordinates.vacancy(self.kind))
        cdef double log_q = self.grow(root)
        return -self.state.beta * self.state.energy.of_presence(True) - log_q if isfinite(log_q) else NAN

    cdef double weigh_departure(self, double* root) except? -1 nogil:
        """log W of any one molecule, which the caller may `withdraw`. There must be one."""
        self.leaving = self.state.choose(self.molecules, self.molecule_count)
        self.state.coordinates.select(self.plan.region, self.leaving)
        cdef double log_q = self.retrace(root)
        cdef double energy = self.state.energy.of_presence(False)
        self.state.coordinates.release()
        return -self.state.beta * energy - log_q

    cdef int admit(self) except -1 nogil:
        self.state.coordinates.admit()
        self.state.energy.commit()
        self.state.version += 1
        return True

    cdef int withdraw(self) except -1 nogil:
        self.state.coordinates.withdraw(self.leaving)
        self.state.energy.commit()
        self.state.version += 1
        return True

    cdef int readmit(self) except -1 nogil:
        """Put back the molecule that was withdrawn last. The caller restores the energy."""
        self.state.coordinates.select(self.plan.region, self.state.coordinates.vacancy(self.kind))
        self.state.energy.restore_reciprocal_sum()
        return self.state.coordinates.admit()

    cdef int attempt(self) except -1 nogil:
        cdef int molecule = self.state.choose(self.molecules, self.molecule_count)
        if molecule < 0:
            return False
        self.state.coordinates.select(self.plan.region, molecule)
        cdef double forward = self.grow(NULL)
        if not (isfinite(forward) and isfinite(self.state.energy.of_region(True))):
            return self.reject()
        self.jump = displacement(self.plan.region, self.state.coordinates)
        cdef double backward = self.retrace(NULL)
        self.state.energy.of_region(False)
        return self.state.conclude(backward - forward)
