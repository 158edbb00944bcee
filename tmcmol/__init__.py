"""Monte Carlo regrowth of molecules with truncated Markov chains."""

from .chemistry import (
    bead_chain,
    combine,
    from_ase,
    from_mdtraj,
    from_openmm,
    harmonic_chain,
    molecule,
    pack,
    read,
)
from .comparison import Comparison, compare
from .energies import energy
from .errors import EnergyDriftError, InputError, Notice
from .estimates import Estimate
from .extension import Profile, free_energy_profile
from .formats.conversion import to_ase, to_mdtraj
from .formats.reading import iter_frames, read_trajectory
from .generators import CBMC, TMC, AlgorithmA, AlgorithmB, AnnealedTMC
from .models import GaussianMixture, Model
from .moves import ChangeVolume, LocalMoves, Regrow, Rotate, Translate, Widom, default_moves
from .replicas import run_replicas
from .results import Result
from .simulation import Simulation
from .system import System

__all__ = [
    "CBMC",
    "TMC",
    "AlgorithmA",
    "AlgorithmB",
    "AnnealedTMC",
    "ChangeVolume",
    "Comparison",
    "EnergyDriftError",
    "Estimate",
    "GaussianMixture",
    "InputError",
    "LocalMoves",
    "Model",
    "Notice",
    "Profile",
    "Regrow",
    "Result",
    "Rotate",
    "Simulation",
    "System",
    "Translate",
    "Widom",
    "bead_chain",
    "combine",
    "compare",
    "default_moves",
    "energy",
    "free_energy_profile",
    "from_ase",
    "from_mdtraj",
    "from_openmm",
    "harmonic_chain",
    "iter_frames",
    "molecule",
    "pack",
    "read",
    "read_trajectory",
    "run_replicas",
    "to_ase",
    "to_mdtraj",
]
