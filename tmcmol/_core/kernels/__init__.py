"""One set of vector kernels, compiled once for each instruction set."""
