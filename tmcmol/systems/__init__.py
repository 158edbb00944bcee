"""What is sampled: topologies, potentials, species and models, with the bond graph and geometry."""
