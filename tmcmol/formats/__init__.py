"""Structure files, trajectories, and ASE and MDTraj objects."""
