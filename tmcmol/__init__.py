"""Monte Carlo regrowth of molecules with truncated Markov chains."""
