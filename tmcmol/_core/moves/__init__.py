"""The Monte Carlo loop and the moves."""
