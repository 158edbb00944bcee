"""Priors and guides, fitted from the potential."""
