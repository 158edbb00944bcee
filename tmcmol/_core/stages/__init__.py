"""The stages of a regrowth, and their priors and guides."""
