"""The rough pair kernels for any processor. The compiler flags are in setup.py."""

include "rough_pairs.pxi"
