"""The kernels as eight lanes. The compiler flags are in setup.py."""

include "all.pxi"
