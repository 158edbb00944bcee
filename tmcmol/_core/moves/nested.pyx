"""A nested Markov chain: many cheap shifts and turns of one molecule, judged once by the true energy."""

from libc.math cimport cos, exp, sin
from libc.string cimport memcpy

from tmcmol._core.geometry cimport centroid, random_direction, rotation_matrix, transform_point
from tmcmol._core.layout cimport PADDING, Batch, Float32Probe, Neighbours, Probe
from tmcmol._core.moves.engine cimport Move
from tmcmol._core.runtime cimport address, ints, symmetric, uniform
from tmcmol._core.state.configuration cimport Configuration
from tmcmol._core.state.molecules cimport Region

import numpy as np

cdef enum:
    MOST_ATOMS = 16
    SHIFT = 0
    TURN = 1

LARGEST_MOLECULE = MOST_ATOMS

cdef struct Pose:
    double centre[3]  # from the anchor
    double arms[MOST_ATOMS][3]  # from the centre to each atom
    double energy  # the rough one


cdef class NestedMove(Move):
    """A molecule takes `length` Metropolis steps under a rough energy V, that of its nearest neighbours.

    Those steps keep detailed balance for exp(-beta V), so the chance of the way back over that of the way
    there is exp(beta (V(y) - V(x))). The ratio is therefore exp(-beta (change of U - change of V)).

    V must be one function on both ways, so the neighbours cannot be listed around the molecule itself. They
    are those within `radius` of an anchor, which is drawn evenly within `leeway` of the molecule's centre.
    No step may leave that ball, so the reverse move is as likely to draw the same anchor.

    `steps` has the largest shift and the largest turn. `tried` and `taken` count each of them, for tuning.
    """

    cdef Configuration state
    cdef Region region
    cdef Neighbours near
    cdef list keep
    cdef int* molecules
    cdef readonly int molecule_count
    cdef public int length
    cdef public double leeway, radius
    cdef public double steps[2]
    cdef public long long tried[2]
    cdef public long long taken[2]

    def __init__(self, Configuration state, Region region, molecules, double reach):
        """In V, charges end at `reach`."""
        if not (state.coordinates.box.periodic and state.coordinates.cells and region.count <= MOST_ATOMS):
            raise ValueError("a nested chain needs small molecules in a periodic box")
        self.state, self.region, self.molecule_count = state, region, len(molecules)
        rows = np.zeros((6, state.coordinates.current.stride + PADDING), np.float32)
        self.keep = [np.array(molecules, dtype=np.intc), rows]
        self.molecules = ints(self.keep[0])
        self.near = Neighbours(<float*>address(rows, np.float32), rows.shape[1], 0, reach)

    cdef int attempt(self) except -1 nogil:
        cdef int molecule = self.state.choose(self.molecules, self.molecule_count)
        if molecule < 0:
            return False
        self.state.coordinates.select(self.region, molecule)
        cdef Batch trial = self.state.coordinates.view(True)
        cdef double anchor[3]
        cdef Pose pose
        cdef int _, i, d, kind, taken = 0
        self.begin(trial, anchor, &pose)
        cdef double first = pose.energy
        for _ in range(self.length):
            kind = TURN if trial.count > 1 and uniform(self.state.runtime) < 0.5 else SHIFT
            taken += self.step(&pose, kind)
        if not taken:
            self.state.revert()
            return False
        for i in range(trial.count):
            for d in range(3):
                trial.x[d * trial.stride + i] = anchor[d] + pose.centre[d] + pose.arms[i][d]
        self.state.energy.of_region(True)
        self.state.energy.of_region(False)
        return self.state.conclude(self.state.beta * (pose.energy - first))

    cdef void begin(self, Batch molecule, double* anchor, Pose* pose) noexcept nogil:
        """Draw the anchor, list its neighbours, and take the molecule's pose."""
        cdef int i, d
        while True:
            for d in range(3):
                pose.centre[d] = self.leeway * symmetric(self.state.runtime)
            if self.is_inside(pose):
                break
        centroid(molecule, anchor)
        for d in range(3):
            for i in range(molecule.count):
                pose.arms[i][d] = molecule.x[d * molecule.stride + i] - anchor[d]
            anchor[d] -= pose.centre[d]
        self.list_neighbours(anchor)
        self.weigh(pose)

    cdef void list_neighbours(self, const double* anchor) noexcept nogil:
        cdef Probe probe = self.state.pairs.probe(0, self.radius)
        memcpy(probe.position, anchor, sizeof(probe.position))
        cdef Float32Probe float32 = self.state.pairs.float32_probe(&probe)
        cdef int cells[27]
        cdef int k
        self.near.count = 0
        for k in range(self.state.coordinates.cells.around(anchor, self.radius, cells)):
            self.state.pairs.float32_kernels.collect(
                &float32, self.state.coordinates.cells.float32 + cells[k], self.state.pairs.slots, &self.near
            )
            self.state.runtime.work += 20 + 0.2 * self.state.coordinates.cells.blocks[cells[k]].count
        self.state.runtime.work += 100 + 4 * self.near.count

    cdef inline bint is_inside(self, const Pose* pose) noexcept nogil:
        return pose.centre[0] ** 2 + pose.centre[1] ** 2 + pose.centre[2] ** 2 < self.leeway ** 2

    cdef void weigh(self, Pose* pose) noexcept nogil:
        cdef const double* traits = self.state.coordinates.current.traits + self.state.coordinates.offset
        cdef double position[3]
        cdef int i, d
        pose.energy = 0
        for i in range(self.region.count):
            for d in range(3):
                position[d] = pose.centre[d] + pose.arms[i][d]
            pose.energy += self.state.pairs.float32_kernels.sum_near(
                &self.near, position, traits + i, self.state.coordinates.current.stride
            )
        self.state.runtime.work += 60 + self.region.count * (15 + 0.3 * self.near.count)

    cdef bint step(self, Pose* pose, int kind) noexcept nogil:
        cdef Pose trial = pose[0]
        cdef double axis[3]
        cdef double matrix[9]
        cdef double angle
        cdef int i
        if kind == SHIFT:
            for i in range(3):
                trial.centre[i] += self.steps[kind] * symmetric(self.state.runtime)
            if not self.is_inside(&trial):
                return False
        else:
            angle = self.steps[kind] * symmetric(self.state.runtime)
            random_direction(self.state.runtime, axis)
            rotation_matrix(axis, cos(angle), sin(angle), matrix)
            for i in range(self.region.count):
                transform_point(matrix, pose.arms[i], trial.arms[i])
        self.weigh(&trial)
        self.tried[kind] += 1
        if not uniform(self.state.runtime) < exp(self.state.beta * (pose.energy - trial.energy)):
            return False
        self.taken[kind] += 1
        pose[0] = trial
        return True
