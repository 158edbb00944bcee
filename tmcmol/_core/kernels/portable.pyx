"""The kernels as plain scalar code for any processor. The compiler flags are in setup.py."""

include "all.pxi"
