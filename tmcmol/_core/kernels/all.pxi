# Every kernel, and the table through which the rest of the core calls them.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, M_LN2, M_PI, NAN, log
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from tmcmol._core.layout cimport *

cdef extern from * nogil:
    int lowest_bit "__builtin_ctz" (unsigned int)
    int count_bits "__builtin_popcount" (unsigned int)

include "vectors.pxi"
include "sampling.pxi"
include "motions.pxi"
include "branch_prior.pxi"
include "tether_prior.pxi"
include "other_priors.pxi"
include "guides.pxi"
include "terms.pxi"
include "ewald.pxi"
include "pairs.pxi"
include "hosts.pxi"

cdef Kernels table
table.lanes = LANES
table.refill = refill
table.log_sum = log_sum
table.choose = choose
table.tree_level = tree_level
table.shift = shift
table.rotate = rotate
table.spin = spin
table.orient = orient
table.draw_normal = draw_normal
table.mixture_density = mixture_density
table.draw_values = draw_values
table.azimuth_density = azimuth_density
table.draw_branch = draw_branch
table.branch_density = branch_density
table.sweep_site = sweep_site
table.extend_molecules = extend_molecules
table.draw_closure = draw_closure
table.closure_density = closure_density
table.take_aim = take_aim
table.extend_chains = extend_chains
table.draw_tether = draw_tether
table.sweep_tether = sweep_tether
table.tether_density = tether_density
table.add_tether_guide = add_tether_guide
table.add_pose_guide = add_pose_guide
table.pose_coordinates = pose_coordinates
table.add_terms = add_terms
table.add_trial_terms = add_trial_terms
table.add_pairs = add_pairs
table.collect_near = collect_near
table.add_trial_pairs = add_trial_pairs
table.sum_powers = sum_powers
table.add_lattice = add_lattice
table.sum_screened = sum_screened
table.add_waves = add_waves
table.wave_potential = wave_potential

capsule = PyCapsule_New(&table, "tmcmol.kernels", NULL)
