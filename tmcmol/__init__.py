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
from .energies import energy
from .errors import EnergyDriftError, InputError, Notice
from .estimates import Estimate
from .formats.conversion import to_ase, to_mdtraj
from .formats.reading import iter_frames, read_trajectory
from .generators import CBMC, TMC, AlgorithmA, AlgorithmB, AnnealedTMC
from .models import GaussianMixture, Model
from .moves import ChangeVolume, LocalMoves, Regrow, Rotate, Translate, Widom, default_moves
from .results import Result
from .simulation import Simulation
from .system import System
