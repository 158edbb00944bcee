"""Systems from names, structures and force fields."""

from .beads import bead_chain, harmonic_chain
from .bond_lengths import restore_rigid_bonds
from .molecules import molecule
from .openmm_import import from_openmm
from .packing import combine, pack
from .parameters import from_ase, from_mdtraj, parameterise, read
from .tethering import with_end_distance

__all__ = [
    "bead_chain",
    "combine",
    "from_ase",
    "from_mdtraj",
    "from_openmm",
    "harmonic_chain",
    "molecule",
    "pack",
    "parameterise",
    "read",
    "restore_rigid_bonds",
    "with_end_distance",
]
