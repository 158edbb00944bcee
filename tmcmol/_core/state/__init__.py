"""The coordinates, the observables, and the configuration that joins them to the energy."""
