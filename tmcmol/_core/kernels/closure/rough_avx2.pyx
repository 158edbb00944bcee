"""The rough kernels with AVX2. The compiler flags are in setup.py."""

include "rough.pxi"
