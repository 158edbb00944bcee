"""Time FEASST's CBMC regrowth of one isolated TraPPE-UA alkane, and print one JSON object.

    pip install numpy scikit-build "cmake<4" ninja pybind11 setuptools wheel
    pip install --no-build-isolation feasst==0.25.21
    python benchmarks/peers/feasst.py dodecane 50000

MOVES moves are timed by FEASST's own CPU clock, with no output. As many again are then written out
for the averages and autocorrelation times, and their energies are checked against alkanes.py.

Each molecule has the settings that gave FEASST its cheapest sample of the energy; --trials and --sites
repeat that scan. No move spends time on shifting or turning the whole molecule.
"""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import alkanes
import numpy as np
from alkanes import Alkane
from summary import CHAINS, FEWEST_MOVES, Chain, summarise


class Regrowth(NamedTuple):
    sites: int  # regrown in one move
    trials: int  # for each site with Lennard-Jones partners, or for the angles of a branch


# FEASST has no move that grows three branches at once, which rules out quaternary carbons.
BEST = {
    "2-methylpropane": Regrowth(sites=2, trials=2),
    "butane": Regrowth(sites=2, trials=1),
    "octane": Regrowth(sites=5, trials=1),
    "dodecane": Regrowth(sites=6, trials=1),
}
BURN_IN_MOVES = 2000
BOX = 100.0


def particle_file(alkane: Alkane, trials: int) -> str:
    """The molecule in FEASST's format. In these molecules all bends are alike, as are all torsions."""

    def numbered(type_name: str, terms: Iterable[tuple[int, ...]]) -> list[str]:
        return [f"{index} {type_name} {' '.join(map(str, sites))}" for index, sites in enumerate(terms)]

    (rest_angle,) = set(alkane.bends.values())
    sections = {
        "Site Types": [
            f"{alkanes.SITE_NAME[kind]} epsilon={epsilon} sigma={sigma} cutoff={alkanes.CUTOFF}"
            for kind, (epsilon, sigma) in alkanes.EPSILON_SIGMA.items()
            if kind in alkane.kinds
        ],
        "Sites": [
            f"{site} {alkanes.SITE_NAME[alkane.kinds[site]]} {x} {y} {z}"
            for site, (x, y, z) in enumerate(starting_positions(alkane, rest_angle))
        ],
        "Bond Types": [f"CC RigidBond length={alkanes.BOND_LENGTH} delta=0.0001"],
        "Bonds": numbered("CC", alkane.bonds),
        "Angle Types": [
            f"CCC AngleHarmonic equilibrium_degrees={np.degrees(rest_angle)} "
            f"k_energy_per_radian_sq={alkanes.BEND_STIFFNESS / 2}"
            + ("" if alkane.is_linear else f" num_jacobian_gaussian={trials}")
        ],
        "Angles": numbered("CCC", alkane.bends),
    }
    if alkane.torsions:
        ((c0, c1, c2, c3),) = set(alkane.torsions.values())
        sections["Dihedral Types"] = [f"CCCC DihedralTraPPE c0={c0} c1={c1} c2={c2} c3={c3}"]
        sections["Dihedrals"] = numbered("CCCC", alkane.torsions)
    blocks = ["\n".join([title, "", *lines]) for title, lines in sections.items()]
    return "\n\n".join(["# FEASST particle file", *blocks]) + "\n"


def starting_positions(alkane: Alkane, bend: float) -> np.ndarray:
    """A flat zigzag, or for 2-methylpropane three bonds along the axes."""
    if alkane.is_linear:
        shape = [(site * np.sin(bend / 2), site % 2 * np.cos(bend / 2), 0) for site in range(alkane.size)]
    else:
        shape = [(1, 0, 0), (0, 0, 0), (0, 1, 0), (0, 0, 1)]
    return alkanes.BOND_LENGTH * np.array(shape)


def grow_file(alkane: Alkane, regrowth: Regrowth) -> str:
    """The moves, a stage a line. A chain regrows from either end."""
    if alkane.is_linear:
        forward = range(alkane.size)
        moves = [chain_stages(order, regrowth) for order in (forward, forward[::-1])]
    else:
        moves = [["branch=true mobile_site=2 mobile_site2=3 anchor_site=1 anchor_site2=0"]]
    header = "particle_type=alkane "
    if alkane.pairs and regrowth.trials == 1:
        header += "default_ref=nothing "  # with no choice to make, one energy at the end is cheaper
    return "\n\n".join(["TrialGrowFile", *(header + "\n".join(stages) for stages in moves)]) + "\n"


def chain_stages(order: range, regrowth: Regrowth) -> list[str]:
    stages = []
    for place in range(len(order) - regrowth.sites, len(order)):
        sites = f"mobile_site={order[place]} anchor_site={order[place - 1]} anchor_site2={order[place - 2]}"
        if place == 2:
            stages.append(f"angle=true {sites}")
        else:
            trials = regrowth.trials if place >= 4 else 1
            stages.append(f"dihedral=true {sites} anchor_site3={order[place - 3]} num_steps={trials}")
    return stages


def input_script(moves: int, seed: int) -> str:
    exclusions = "exclude_bonds=true exclude_angles=true exclude_dihedrals=true"
    return f"""MonteCarlo
RandomMT19937 seed={seed}
Configuration cubic_side_length={BOX} particle_type=alkane:particle.txt add_num_alkane_particles=1
Potential Model=LennardJones VisitModel=VisitModelIntraMap {exclusions}
RefPotential VisitModel=DontVisitModel ref=nothing
ThermoParams beta={1 / alkanes.TEMPERATURE}
Metropolis
TrialGrowFile grow_file=grow.txt
Run num_trials={BURN_IN_MOVES}
CPUTime trials_per_write={moves} output_file=cpu.txt append=true
Run num_trials={moves}
Movie trials_per_write=1 output_file=frames.xyz
Log trials_per_write={moves // CHAINS} output_file=log.csv max_precision=true
Run num_trials={moves}
"""


def time_isolated(
    executable: str, alkane: Alkane, moves: int, seed: int, regrowth: Regrowth
) -> dict[str, Any]:
    moves -= moves % CHAINS
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "particle.txt").write_text(particle_file(alkane, regrowth.trials))
        (folder / "grow.txt").write_text(grow_file(alkane, regrowth))
        version = run_feasst(executable, input_script(moves, seed), folder)
        cpu_hours = float((folder / "cpu.txt").read_text().split()[1])
        frames = read_frames(folder / "frames.xyz", alkane.size)[-moves:]
        with (folder / "log.csv").open() as log:
            energies = np.array([float(row["energy"]) for row in csv.DictReader(log)])
    pieces = np.split(frames, CHAINS)
    chains = [Chain(np.arange(len(piece)), alkane.observe(piece)) for piece in pieces]
    check_energies(alkane, np.array([piece[-1] for piece in pieces]), energies)
    return {
        "version": version,
        **regrowth._asdict(),
        "moves": moves,
        "acceptance": float(np.any(frames[1:] != frames[:-1], axis=(1, 2)).mean()),
        **summarise(chains, 3600e6 * cpu_hours / moves),
    }


def run_feasst(executable: str, script: str, folder: Path) -> str:
    """Run the script in `folder`, and return FEASST's version."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    run = subprocess.run(
        [executable], input=script, cwd=folder, env=one_thread, capture_output=True, text=True
    )
    if run.returncode != 0:
        sys.exit(f"{executable} failed with status {run.returncode}: {' '.join(run.stderr.split())}")
    version = re.search(r"FEASST version (\S+)", run.stdout)
    if version is None:
        sys.exit(f"{executable} printed no FEASST version: is it FEASST?")
    return version[1]


def read_frames(path: Path, size: int) -> np.ndarray:
    with path.open() as xyz:
        site_lines = (line for number, line in enumerate(xyz) if number % (size + 2) >= 2)
        return np.loadtxt(site_lines, usecols=(1, 2, 3)).reshape(-1, size, 3)


def check_energies(alkane: Alkane, frames: np.ndarray, theirs: np.ndarray) -> None:
    worst = np.abs(alkane.observe(frames)["energy_K"] - theirs).max()
    # Frames have eight digits, so they get coarser as the molecule wanders from the origin.
    if not worst < 0.005 * np.abs(frames).max():
        sys.exit(f"FEASST ran another model: its energy is off by {worst} K")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("molecule", choices=BEST, metavar="MOLECULE", help=" | ".join(BEST))
    parser.add_argument("moves", type=int, metavar="MOVES", help=f"at least {FEWEST_MOVES}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trials", type=int, help="CBMC trials for each site or branch")
    parser.add_argument("--sites", type=int, help="sites regrown in one move")
    parser.add_argument(
        "--executable",
        default=os.environ.get("FEASST_EXECUTABLE", "feasst"),
        help="default: $FEASST_EXECUTABLE, or else feasst on the PATH",
    )
    args = parser.parse_args()
    if args.moves < FEWEST_MOVES:
        parser.error(f"MOVES must be at least {FEWEST_MOVES}")
    if not 0 <= args.seed < 2**31:
        parser.error("--seed must be from 0 to 2^31 - 1")
    alkane, best = Alkane(args.molecule), BEST[args.molecule]
    regrowth = Regrowth(
        best.sites if args.sites is None else args.sites, best.trials if args.trials is None else args.trials
    )
    if regrowth.trials < 1:
        parser.error("--trials must be at least 1")
    # With fewer sites, the middle of a chain would never move.
    fewest, most = (alkane.size - 1) // 2 if alkane.is_linear else 2, alkane.size - 2
    if not fewest <= regrowth.sites <= most:
        parser.error(f"--sites must be from {fewest} to {most} for {args.molecule}")
    executable = shutil.which(args.executable)
    if executable is None:
        sys.exit(
            f"found no program {args.executable!r}: install FEASST (see --help) or set FEASST_EXECUTABLE"
        )

    result = time_isolated(os.path.abspath(executable), alkane, args.moves, args.seed, regrowth)
    print(
        json.dumps(
            {"peer": "FEASST", "molecule": args.molecule, "seed": args.seed, **result}, allow_nan=False
        )
    )


if __name__ == "__main__":
    main()
