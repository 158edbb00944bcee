"""The moves of a run, and their tuning."""
