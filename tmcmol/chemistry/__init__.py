"""From names and structures to systems with an energy."""
