"""The kernels of a field: the energy of some atoms among those that stay, and its forces."""
