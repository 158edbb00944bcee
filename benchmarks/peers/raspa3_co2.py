"""Time RASPA3 on CO2 in silicalite (MFI), with its Ewald sum, and print one JSON object.

    raspa3_co2.py MFI.cif --cycles 2000 --grid 0.15

The model is that of data/co2-in-silica.toml with the charges of RASPA's CIF, in 2 x 2 x 2 cells, at 353 K
and a fugacity of 1 bar. The moves are those of RASPA's own example.
"""

import argparse
import contextlib
import json
import struct
import warnings

import ase.io
import numpy as np
from raspa3_adsorption import BLOCKS, CELLS, CUTOFF, as_word, mean_and_error, produce, tally
from raspa3_system import lend, raspalib, vector, words_of

# name: (epsilon in K, sigma in A, mass, charge)
SITES = {
    "O": (53.0, 3.30, 15.9994, -1.025),
    "Si": (22.0, 2.30, 28.0855, 2.05),
    "C_co2": (29.933, 2.745, 12.0, 0.6512),
    "O_co2": (85.671, 3.017, 15.9994, -0.3256),
}
TYPE = {name: index for index, name in enumerate(SITES)}
CO2 = [("O_co2", 1.149), ("C_co2", 0.0), ("O_co2", -1.149)]
MOVES = {"TRANSLATION": 0.5, "ROTATION": 0.5, "REINSERTION_CBMC": 0.5, "SWAP_CBMC": 1.0}
TEMPERATURE, FUGACITY = 353.0, 1e5


def atom(name, position):
    return raspalib.Atom(tuple(position), SITES[name][3], type=TYPE[name])


def make_system(host, grid):
    field = raspalib.ForceField(
        [raspalib.PseudoAtom(name, name in ("O", "Si"), *values[2:]) for name, values in SITES.items()],
        [raspalib.VDWParameters(*values[:2]) for values in SITES.values()],
        cutoff_framework_vdw=CUTOFF,
        cutoff_molecule_vdw=CUTOFF,
        cutoff_coulomb=CUTOFF,
    )
    moves = raspalib.MCMoveProbabilities(**{f"{name.lower()}_probability": w for name, w in MOVES.items()})
    component = raspalib.Component(
        field,
        "CO2",
        304.1282,
        7377300.0,
        0.22394,
        [atom(name, (0, 0, z)) for name, z in CO2],
        particle_probabilities=moves,
        fugacity_coefficient=1.0,
    )
    atoms = [atom(*pair) for pair in zip(host.symbols, host.get_scaled_positions(), strict=True)]
    framework = raspalib.Framework(
        field, "MFI", raspalib.SimulationBox(*host.cell.lengths()), 1, atoms, CELLS
    )
    with contextlib.ExitStack() as stack:
        if grid:  # as in raspa3_adsorption.py
            view = words_of(field, 64)
            (at,) = [i for i in range(63) if view[i] == view[i + 1] == as_word(0.15)]
            types = vector(stack, struct.pack("2Q", TYPE["C_co2"], TYPE["O_co2"]))
            lend(stack, view, at - 3, [*types, as_word(grid), as_word(grid)])
        return raspalib.System(
            field,
            external_temperature=TEMPERATURE,
            external_pressure=FUGACITY,
            framework_components=framework,
            components=[component],
            initial_number_of_molecules=[0],
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cif")
    parser.add_argument("--cycles", type=int, default=1000)
    parser.add_argument("--burn-in", type=int, default=200)
    parser.add_argument("--grid", type=float, metavar="SPACING")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "crystal system")
    _simulation, _system, rows, cpu = produce(
        make_system(ase.io.read(args.cif), args.grid),
        args.cycles,
        args.burn_in,
        args.seed,
        lambda system: [system.number_of_molecules_per_component[0], tally(system, "SWAP_CBMC")[1]],
    )
    loading = mean_and_error([block.mean() for block in np.array_split(rows[:, 0], BLOCKS)]) / np.prod(CELLS)
    # A cycle has max(20, N) moves, so a mean over cycles favours the emptier states.
    by_moves = np.average(rows[:, 0], weights=np.maximum(rows[:, 0], 20)) / np.prod(CELLS)
    found = {
        "grid_A": args.grid,
        "molecules_per_unit_cell": loading.tolist(),
        "by_moves": by_moves,
        "cpu": cpu,
    }
    print(json.dumps(found | {"cpu_us_per_accepted_swap": 1e6 * cpu["production_s"] / rows[-1, 1]}))


if __name__ == "__main__":
    main()
