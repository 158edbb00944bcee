"""From parameters to a Potential."""
