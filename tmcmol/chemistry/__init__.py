"""Systems from names, structures and force fields."""

from .beads import bead_chain, harmonic_chain
from .bond_lengths import restore_rigid_bonds
from .molecules import molecule

__all__ = ["bead_chain", "harmonic_chain", "molecule", "restore_rigid_bonds"]
