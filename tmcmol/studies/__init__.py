"""Work made of several runs, each beside its plot, and the known answers that they quote."""
