"""A peptide in OpenMM, for the dynamics and the replica exchange: amber14, in vacuum, with no constraints."""

import argparse

import numpy as np
import openmm
from openmm import app, unit
from relaxation import backbone_torsions, dihedrals

R = 0.008314462618  # kJ / mol / K
WALL = 400.0  # kJ/mol, a radian past its foot, which is 30 kT at 1,600 K


def make_parser(description: str | None, step: float, friction: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("start", help="a PDB file with all hydrogens")
    parser.add_argument("--fix", default="", help="atoms, from 0")
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time")
    parser.add_argument("--step", type=float, default=step, help="in fs")
    parser.add_argument("--friction", type=float, default=friction, help="per ps")
    parser.add_argument("--hydrogen-mass", type=float, default=4, help="in dalton; other atoms keep theirs")
    parser.add_argument("--platform", choices=("Reference", "CPU"), default="Reference")
    parser.add_argument("--seed", type=int, default=1)
    return parser


class Peptide:
    """`amides` and `centres` are dihedrals: omega, and N-C-CB-CA, which is negative in an L residue."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, file = options, app.PDBFile(options.start)
        self.start, atoms = file.positions, list(file.topology.atoms())
        self.system = app.ForceField("amber14-all.xml").createSystem(
            file.topology, nonbondedMethod=app.NoCutoff, constraints=None, removeCMMotion=False
        )
        for atom in atoms:
            if atom.element is app.element.hydrogen:
                self.system.setParticleMass(atom.index, options.hydrogen_mass)
        for pin in filter(None, options.fix.split(",")):
            self.system.setParticleMass(int(pin), 0)

        bonds = [(first.index, second.index) for first, second in file.topology.bonds()]
        self.torsions = backbone_torsions([atom.name for atom in atoms], bonds)
        carbons: list[set[int]] = [set() for _ in atoms]
        for atom, other in [*bonds, *(bond[::-1] for bond in bonds)]:
            if atoms[other].element is app.element.carbon:
                carbons[atom].add(other)
        links = sorted({(c, n) for phi, psi in self.torsions.tolist() for c, n in (phi[:2], psi[2:])})
        # The alpha carbon comes before proline's delta carbon.
        self.amides = np.array([[*carbons[c], c, n, min(carbons[n] - {c})] for c, n in links])
        self.centres = np.array(
            [[n, c, beta, alpha] for n, alpha, c, _ in self.torsions[:, 1] for beta in carbons[alpha] - {c}],
            dtype=int,
        ).reshape(-1, 4)

    def add_walls(self) -> None:
        """Push back amides that pass 90 degrees and centres that pass flat. No natural frame feels it."""
        walls = openmm.CustomTorsionForce(f"{WALL} * max(0, cos(theta - worst))^2")
        walls.addPerTorsionParameter("worst")
        for rows, worst in ((self.amides, 0.0), (self.centres, np.pi / 2)):
            for atoms in rows.tolist():
                walls.addTorsion(*atoms, [worst])
        self.system.addForce(walls)

    def is_natural(self, frames: np.ndarray) -> np.ndarray:
        """Which frames have only trans amides and L centres."""
        is_trans = np.cos(dihedrals(frames, self.amides)) < 0
        return is_trans.all(axis=1) & (dihedrals(frames, self.centres) < 0).all(axis=1)

    def context(self, temperature: float, number: int = 0) -> openmm.Context:
        """Langevin dynamics on one core, from the start. Each `number` has its own random numbers."""
        options, seed = self.options, 1000 * self.options.seed + number + 1  # OpenMM takes 0 for "any"
        integrator = openmm.LangevinMiddleIntegrator(temperature, options.friction, options.step / 1000)
        integrator.setRandomNumberSeed(seed)
        platform = openmm.Platform.getPlatformByName(options.platform)
        context = openmm.Context(
            self.system, integrator, platform, {"Threads": "1"} if options.platform == "CPU" else {}
        )
        context.setPositions(self.start)
        context.setVelocitiesToTemperature(temperature, seed)
        return context


def observe(context: openmm.Context) -> tuple[np.ndarray, float]:
    """The positions in nm, and the potential energy in kJ/mol."""
    state = context.getState(getPositions=True, getEnergy=True)
    energy = state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)
    if not abs(energy) < 1e6:
        raise SystemExit("the dynamics blew up: use a shorter --step")
    return state.getPositions(asNumpy=True).value_in_unit(unit.nanometer), energy
