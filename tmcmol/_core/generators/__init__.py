"""The ways to grow and retrace a stage."""
