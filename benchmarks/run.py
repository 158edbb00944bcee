"""Print the tables of docs/performance.md. Run it on an idle machine; all of it takes several hours."""

import argparse
import inspect
import os
import platform
import warnings
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def main() -> None:
    import answers
    import flat_histograms
    import hard_cases
    import loops
    import melts
    import phases
    import polymers
    import regrowth
    import scaling

    import tmcmol

    sections = {
        "answers": answers.default_answers,
        "starts": answers.starts,
        "long-runs": answers.long_runs,
        "molecules": regrowth.free_molecules,
        "chains": regrowth.stretched_chains,
        "fixed-ends": regrowth.fixed_ends,
        "long-chains": hard_cases.against_cbmc,
        "dynamics": hard_cases.against_dynamics,
        "polymers": polymers.pinned_chains,
        "two-starts": polymers.two_starts,
        "single-chains": polymers.single_chains,
        "melts": melts.polyethylene,
        "bead-melts": melts.kremer_grest,
        "poor-starts": melts.poor_starts,
        "packing": melts.packing,
        "loops": loops.against_rivals,
        "scaffolds": loops.pinned_atoms,
        "liquids": scaling.liquids,
        "rigid-liquids": scaling.rigid_liquids,
        "vectors": scaling.vectors,
        "sizes": scaling.sizes,
        "charges": scaling.charges,
        "replicas": scaling.replicas,
        "tempering": scaling.tempering,
        "warm-up": regrowth.warm_up,
        "adsorption": phases.against_raspa,
        "exchanges": phases.against_cbmc,
        "hosts": phases.hard_hosts,
        "isotherm": flat_histograms.isotherm,
        "vapour-pressure": flat_histograms.vapour_pressure,
        "lennard-jones": flat_histograms.lennard_jones,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of every run")
    parser.add_argument("--mfi", type=Path, help="RASPA's CIF of silicalite, with its charges")
    parser.add_argument("--nist", type=Path, help="a folder with NIST's lj-stat150.csv")
    parser.add_argument(
        "--against", type=Path, help="the Python of another installation of tmcmol, to time too"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", tmcmol.Notice)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.sections or sections:
        options = {key: getattr(arguments, key) for key in inspect.signature(sections[name]).parameters}
        if missing := [key for key in ("mfi", "nist") if key in options and not options[key]]:
            print(f"\nThe section {name} is left out, because it needs --{missing[0]}.")
        else:
            sections[name](**options)


if __name__ == "__main__":
    main()
