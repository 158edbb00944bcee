"""The kernels as scalar code with fused multiply-add, for single points. The flags are in setup.py."""

include "all.pxi"
