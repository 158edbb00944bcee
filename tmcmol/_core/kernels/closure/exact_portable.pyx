"""The exact kernels for any processor. The compiler flags are in setup.py."""

include "exact.pxi"
