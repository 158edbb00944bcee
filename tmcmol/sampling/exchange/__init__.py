"""Sampling with a varying number of molecules: test insertions, the grand-canonical and Gibbs ensembles."""
