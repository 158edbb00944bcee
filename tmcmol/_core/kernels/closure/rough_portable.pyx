"""The rough kernels for any processor. The compiler flags are in setup.py."""

include "rough.pxi"
