"""The kernels as four lanes. The compiler flags are in setup.py."""

include "all.pxi"
