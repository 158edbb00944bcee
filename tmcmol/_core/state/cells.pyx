"""The periodic cell, and a cell list that keeps neighbours side by side in memory for the pair kernels."""

from libc.math cimport cbrt, fabs, floor, fmax, sqrt
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

from tmcmol._core.layout cimport KEY, PADDING, TRAITS, Batch, read_point
from tmcmol._core.runtime cimport ints

import numpy as np

cdef enum:
    INDEX_ROW = 3 + TRAITS  # a block's rows are x, y, z, the traits and the atom's index
    ROWS = INDEX_ROW + 1
    LEAST_OCCUPANCY = 12  # emptier cells would leave most lanes idle


cdef inline double cofactor(const double* m, int row, int column) noexcept nogil:
    cdef int r1 = 3 * ((row + 1) % 3), r2 = 3 * ((row + 2) % 3), c1 = (column + 1) % 3, c2 = (column + 2) % 3
    return m[r1 + c1] * m[r2 + c2] - m[r1 + c2] * m[r2 + c1]


cdef inline double determinant(const double* m) noexcept nogil:
    return m[0] * cofactor(m, 0, 0) + m[1] * cofactor(m, 0, 1) + m[2] * cofactor(m, 0, 2)


cdef void set_box(Box* box, const double* cell) noexcept nogil:
    cdef int i
    box.periodic = box.orthogonal = True
    for i in range(9):
        box.cell[i] = cell[i]
        box.inverse[i] = cofactor(cell, i % 3, i // 3) / determinant(cell)
        if i % 4 and cell[i]:
            box.orthogonal = False


cdef double volume(const Box* box) noexcept nogil:
    return fabs(determinant(box.cell))


cdef double width(const Box* box, int axis) noexcept nogil:
    """The distance between a pair of opposite faces."""
    return 1 / sqrt(box.inverse[axis] ** 2 + box.inverse[3 + axis] ** 2 + box.inverse[6 + axis] ** 2)


cdef class Cells:
    """Each atom's key is its molecule, so a molecule can be tried elsewhere without leaving the list."""

    def __init__(self, molecule_of, double cutoff):
        self.atom_count = len(molecule_of)
        self.cutoff = cutoff
        self.arrays = np.zeros((3, self.atom_count), np.intc)
        self.arrays[0] = molecule_of
        self.molecule_of = ints(self.arrays[0])
        self.cell_of = ints(self.arrays[1])
        self.slot_of = ints(self.arrays[2])

    def __dealloc__(self):
        cdef int cell
        for cell in range(self.allocated):
            free(self.blocks[cell].xyz)
        free(self.blocks)

    def order(self):
        """The atoms as they lie in the list. It sets the order of sums, so a checkpoint needs it."""
        return np.lexsort((self.arrays[2], self.arrays[1])).astype(np.intc)

    cdef int rebuild(self, const AtomBlock* atoms, const int* order) except -1 nogil:
        cdef double edge
        cdef int axis, i, atom, count = 1
        cdef AtomBlock* grown
        for axis in range(3):
            self.shape[axis] = 1
            if self.box.periodic:
                edge = fmax(self.cutoff, cbrt(LEAST_OCCUPANCY * volume(self.box) / self.atom_count))
                if width(self.box, axis) >= 4 * edge:  # with fewer, every cell would be a neighbour
                    self.shape[axis] = <int>(width(self.box, axis) / edge)
            count *= self.shape[axis]
        if count > self.allocated:
            grown = <AtomBlock*>realloc(self.blocks, count * sizeof(AtomBlock))
            if not grown:
                raise MemoryError
            memset(grown + self.allocated, 0, (count - self.allocated) * sizeof(AtomBlock))
            self.blocks = grown
            self.allocated = count
        for i in range(self.allocated):
            self.blocks[i].count = 0
        for i in range(self.atom_count):
            atom = order[i] if order else i
            self.insert(atoms, atom, self.cell_at(atoms, atom))
        return 0

    cdef void locate(self, const double* position, int* index) noexcept nogil:
        cdef const double* inverse = &self.box.inverse[0]
        cdef double share
        cdef int axis
        for axis in range(3):
            index[axis] = 0
            if self.shape[axis] > 1:
                share = position[0] * inverse[axis] + position[1] * inverse[3 + axis]
                share += position[2] * inverse[6 + axis]
                share -= floor(share)
                if share > 0:
                    index[axis] = min(<int>(share * self.shape[axis]), self.shape[axis] - 1)

    cdef int cell_at(self, const AtomBlock* atoms, int atom) noexcept nogil:
        cdef double position[3]
        cdef int index[3]
        read_point(Batch(atoms.xyz, atoms.stride, atoms.count), atom, 3, position)
        self.locate(position, index)
        return (index[0] * self.shape[1] + index[1]) * self.shape[2] + index[2]

    cdef int around(self, const double* position, const AtomBlock** found) noexcept nogil:
        """The blocks, at most 27, that hold everything within the cutoff of `position`."""
        cdef int index[3]
        cdef int near[3][3]
        cdef int axis, i, j, k, count = 0
        self.locate(position, index)
        for axis in range(3):
            near[axis][0] = index[axis]
            near[axis][1] = index[axis] + 1 if index[axis] + 1 < self.shape[axis] else 0
            near[axis][2] = index[axis] - 1 if index[axis] else self.shape[axis] - 1
        for i in range(min(3, self.shape[0])):
            for j in range(min(3, self.shape[1])):
                for k in range(min(3, self.shape[2])):
                    found[count] = &self.blocks[
                        (near[0][i] * self.shape[1] + near[1][j]) * self.shape[2] + near[2][k]
                    ]
                    count += 1
        return count

    cdef int insert(self, const AtomBlock* atoms, int atom, int cell) except -1 nogil:
        cdef AtomBlock* block = &self.blocks[cell]
        cdef int row
        if block.count == block.stride:
            enlarge(block)
        for row in range(3):
            block.xyz[row * block.stride + block.count] = atoms.xyz[row * atoms.stride + atom]
        for row in range(<int>KEY):
            block.traits[row * block.stride + block.count] = atoms.traits[row * atoms.stride + atom]
        block.traits[KEY * block.stride + block.count] = self.molecule_of[atom]
        block.xyz[INDEX_ROW * block.stride + block.count] = atom
        self.cell_of[atom] = cell
        self.slot_of[atom] = block.count
        block.count += 1
        return 0

    cdef int update(self, const AtomBlock* atoms, int atom) except -1 nogil:
        """Follow an atom that has moved."""
        cdef AtomBlock* block = &self.blocks[self.cell_of[atom]]
        cdef int row, slot = self.slot_of[atom], cell = self.cell_at(atoms, atom)
        if cell == self.cell_of[atom]:
            for row in range(3):
                block.xyz[row * block.stride + slot] = atoms.xyz[row * atoms.stride + atom]
            return 0
        block.count -= 1
        for row in range(<int>ROWS):
            block.xyz[row * block.stride + slot] = block.xyz[row * block.stride + block.count]
        self.slot_of[<int>block.xyz[INDEX_ROW * block.stride + slot]] = slot
        return self.insert(atoms, atom, cell)


cdef int enlarge(AtomBlock* block) except -1 nogil:
    cdef Py_ssize_t row, stride = (block.stride * 5 // 4 // PADDING + 2) * PADDING
    cdef double* rows = <double*>calloc(ROWS * stride, sizeof(double))
    if not rows:
        raise MemoryError
    if block.count:
        for row in range(<int>ROWS):
            memcpy(rows + row * stride, block.xyz + row * block.stride, block.count * sizeof(double))
    free(block.xyz)
    block[0] = AtomBlock(rows, rows + 3 * stride, stride, block.count)
    return 0
