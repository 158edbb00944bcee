# The plain data that the core hands to the vector kernels, and the table of those kernels.
#
# Coordinates are always rows: coordinate d of point i is at x[d * stride + i]. Kernels work on whole
# vectors, so every row has PADDING spare entries, and what they hold is never used.

from libc.stdint cimport int32_t, uint8_t, uint64_t

cdef enum:
    PADDING = 8
    MAX_SITES = 5  # atoms in one stage
    MAX_COORDINATES = 15
    HISTORY_BINS = 6  # a torsion's prior may depend on the torsion before it, in this many sectors
    RANDOM_BUFFER = 512
    SCREEN_TERMS = 16  # of the polynomial that stands for erf(alpha r) / r
    MOST_SOURCES = 8  # charges in one pass over the wave vectors
    MOST_DEPTH = 128  # wave vectors in a row

cdef enum TermKind:
    SPRING, FENE, TABULATED, BEND, TORSION, IMPROPER, LENNARD_JONES, COULOMB, HANDED, CIS_TRANS, TORSION_MAP
    IS_TRANS, DIHEDRAL_DEGREES  # observables, which ride on the same machinery
    TERM_KINDS

cdef enum Component:
    BOND_ENERGY, BEND_ENERGY, TORSION_ENERGY, IMPROPER_ENERGY, LJ_ENERGY, COULOMB_ENERGY, TAIL_ENERGY
    COMPONENTS

cdef enum Rule:
    METROPOLIS, HEAT_BATH
    COIN  # accept half of all steps: the paper's A' and B'

cdef enum TableColumn:
    KEEP_BELOW, ALIAS, LEFT_EDGE, WIDTH, LOG_DENSITY, TABLE_COLUMNS

cdef enum Trait:
    HALF_SIGMA, ROOT_EPSILON, CHARGE
    SITE_TYPE  # its column in a table of pairs, where the Lorentz-Berthelot rules do not hold
    KEY  # decides whether a pair counts: see Probe
    TRAITS

cdef struct Batch:
    double* x
    Py_ssize_t stride
    int count

cdef struct Random:
    uint64_t state[4][8]  # eight xoshiro256++ streams
    double buffer[RANDOM_BUFFER]
    int used

cdef struct Table:
    # Rows of piecewise constant densities on [low, high]. Bins are even in y / (1 + |y| squeeze),
    # y = x - centre, so they are narrow at the centre and reach far.
    const double* cells
    int rows, bins
    double low, high, centre, squeeze, first_edge, bins_per_unit

cdef struct TermBlock:
    TermKind kind
    int component, count, stride, arity
    int harmonics
    bint has_sines
    int* atoms  # an index into the molecule, or ~i for site i of a batch
    double* parameters

cdef struct Terms:
    int count
    TermBlock blocks[TERM_KINDS]
    const double* tables
    double cutoff_squared

cdef struct Box:
    bint periodic, orthogonal
    double cell[9]
    double inverse[9]
    double narrowest  # of its three widths

cdef struct AtomBlock:
    double* xyz
    double* traits
    Py_ssize_t stride
    int count

cdef struct Float32Block:
    # A block's atoms in 32 bits. Positions count 2^-32 of the cell's vectors, so differences wrap.
    int32_t* fractions
    float* traits
    Py_ssize_t stride
    int count

cdef struct Screen:
    # Ewald's short-range part: 1 / r less a polynomial in 2 (r / reach)^2 - 1 over `reach`, and 0 beyond.
    const double* coefficients  # NULL for plain Coulomb pairs
    double reach

cdef struct WaveVectors:
    # Ewald's wave vectors, k = row + j step and row - j step, in blocks of PADDING rows with j < depth.
    # For each block and j, sums hold A = sum q exp(i row.r) cos(j step.r), real and imaginary, and then B,
    # with the sine. The two structure factors are A + iB and A - iB.
    int blocks, deepest
    const int* depths
    const double* rows
    const double* weights  # of |A|^2 + |B|^2, and of Im(A conj(B))
    double step[3]

cdef struct Probe:
    # One atom, which meets those whose key is less than `below` or greater than `above`.
    double position[3]
    double half_sigma, root_epsilon, charge
    double below, above, cutoff_squared
    double coulomb_cutoff_squared  # of charges that are not screened; at least the other
    bint shifted
    const double* sigmas  # with each type of site, or NULL
    const double* epsilons
    Screen screen

cdef struct Frame:
    # axes[2] points from the parent to the centre, axes[0] towards the reference atom. axes[1] is
    # flipped (hand = -1) where that brings the witness atom to its positive side.
    double origin[3]
    double axes[3][3]
    double hand, history

cdef struct Anchors:
    # The placed atoms that fix a Frame; -1 for any that the molecule lacks.
    int centre, parent, reference, witness, ancestor

cdef struct BranchPrior:
    # Site i has coordinates 3i (length), 3i + 1 (cosine to the axis) and 3i + 2 (azimuth from site 0).
    # priors/branch.py describes the fields.
    int sites
    bint has_torsion, mirrored, coupled
    bint varies[MAX_COORDINATES]
    double mean[MAX_COORDINATES]
    double coupling[MAX_COORDINATES][MAX_COORDINATES]
    double rows_per_shift[MAX_COORDINATES]
    Table residuals[MAX_COORDINATES]
    Table torsion  # row 2 history + (mirror image ? 1 : 0)
    double sweep_low, sweep_width  # the window of cosines that a grid chain runs through
    double upright_chance[HISTORY_BINS]
    double log_chance[2 * HISTORY_BINS]

cdef struct ClosurePrior:
    bint varies[2]
    double length[2]
    Table lengths[2]

cdef struct TetherPrior:
    # priors/tether.py describes the fields.
    Table lengths
    double nearest, span, largest_tilt
    double field[6]
    bint isotropic

cdef struct Aim:
    # A TetherPrior as it applies at one place.
    double origin[3]
    double pull[3]
    double lean[3]
    double row

cdef struct TetherGuide:
    const double* logs
    int rows, columns
    double nearest_square, rows_per_square, columns_per_tilt

cdef struct PoseGuide:
    const uint8_t* penalties  # -log density in steps of `unit`: bytes keep more of it in the cache
    double unit
    int bins[5]
    double low[5]
    double bins_per_unit[5]

cdef struct Lattice:
    # Layers of values at the nodes of a periodic grid. Each far face repeats the near one.
    const float* values
    double inverse[9]  # of the cell
    int shape[3]

cdef struct Mixture:
    int count
    double rows[3][6]  # mean x, mean y, precision xx, xy, yy, log weight

cdef struct Float32Probe:
    int32_t fractions[3]
    float half_sigma, molecule, cutoff_squared
    float cell[9]  # in units of 2^32
    bint orthogonal, shifted

cdef struct Neighbours:
    # Atoms near one point, in single precision. The rows are x, y and z from that point, and three traits.
    float* rows
    Py_ssize_t stride
    int count
    float reach  # of their charges

cdef struct Float32PairKernels:
    int (*find)(const Float32Probe*, const Float32Block*, int*) noexcept nogil
    void (*add_pairs)(const Float32Probe*, const Float32Block**, int, double*) noexcept nogil
    void (*collect)(const Float32Probe*, const Float32Block*, int*, Neighbours*) noexcept nogil
    double (*sum_near)(const Neighbours*, const double*, const double*, Py_ssize_t) noexcept nogil

cdef struct Kernels:
    int lanes
    void (*refill)(Random*) noexcept nogil
    double (*log_sum)(const double*, const double*, int, double*, double*) noexcept nogil
    int (*choose)(const double*, int, double) noexcept nogil
    void (*tree_level)(Rule, const double*, const double*, const double*, int, double*) noexcept nogil

    void (*shift)(const double*, double, int, Batch, Batch) noexcept nogil
    void (*rotate)(const double*, const double*, int, int, Batch, Batch) noexcept nogil
    void (*spin)(const Frame*, const double*, int, const double*, Batch) noexcept nogil
    void (*orient)(Anchors, Batch, Frame*) noexcept nogil

    void (*draw_normal)(Random*, double, int, Batch) noexcept nogil
    void (*mixture_density)(const Mixture*, Batch, double*) noexcept nogil
    void (*draw_values)(Random*, const Table*, double, int, double*, double*) noexcept nogil
    void (*azimuth_density)(const Table*, const Frame*, Batch, double*) noexcept nogil
    void (*draw_branch)(Random*, const BranchPrior*, double, const Frame*, Batch, double*) noexcept nogil
    void (*branch_density)(const BranchPrior*, double, const Frame*, Batch, double*) noexcept nogil
    void (*sweep_site)(
        const BranchPrior*, const Frame*, const double*, const double*, Batch, double*) noexcept nogil
    void (*extend_molecules)(
        Random*, const BranchPrior*, double, Anchors, const int*, Batch, double*) noexcept nogil
    void (*draw_closure)(Random*, const ClosurePrior*, const Frame*, double, Batch, double*) noexcept nogil
    void (*closure_density)(const ClosurePrior*, const Frame*, double, Batch, double*) noexcept nogil
    void (*take_aim)(const TetherPrior*, Anchors, int, Batch, Aim*) noexcept nogil
    void (*draw_tether)(Random*, const TetherPrior*, const Aim*, Batch, double*) noexcept nogil
    void (*extend_chains)(Random*, const TetherPrior*, Anchors, int, int, Batch, double*) noexcept nogil
    void (*sweep_tether)(
        const TetherPrior*, const Aim*, const double*, const double*, Batch, double*) noexcept nogil
    void (*tether_density)(const TetherPrior*, const Aim*, Batch, double*) noexcept nogil

    void (*add_tether_guide)(const TetherGuide*, const double*, const double*, Batch, double*) noexcept nogil
    void (*add_pose_guide)(
        const PoseGuide*, const Frame*, const double*, const double*, Batch, double*) noexcept nogil
    void (*pose_coordinates)(Batch, Batch) noexcept nogil

    void (*add_terms)(const Terms*, Batch, double*) noexcept nogil
    void (*add_trial_terms)(const Terms*, Batch, Batch, double, double*, Py_ssize_t) noexcept nogil
    void (*add_pairs)(const Probe*, const Box*, const AtomBlock**, int, double*) noexcept nogil
    void (*collect_near)(const Probe*, const Box*, const AtomBlock**, int, AtomBlock*) noexcept nogil
    void (*add_trial_pairs)(const Probe*, const AtomBlock*, Batch, double, double*) noexcept nogil

    void (*sum_powers)(const double*, Batch, double, double*) noexcept nogil
    void (*add_lattice)(const Lattice*, const double*, bint, double, Batch, double*) noexcept nogil

    double (*sum_screened)(const double*, Screen, Batch, const double*) noexcept nogil
    double (*add_waves)(const WaveVectors*, const double*, int, const double*, double*) noexcept nogil
    double (*wave_potential)(const WaveVectors*, const double*, const double*) noexcept nogil


cdef inline Batch one_point(double* coordinates) noexcept nogil:
    return Batch(coordinates, 1, 1)


cdef inline void read_point(Batch points, int index, int dimension, double* point) noexcept nogil:
    cdef int d
    for d in range(dimension):
        point[d] = points.x[d * points.stride + index]


cdef inline void write_point(Batch points, int index, int dimension, const double* point) noexcept nogil:
    cdef int d
    for d in range(dimension):
        points.x[d * points.stride + index] = point[d]
