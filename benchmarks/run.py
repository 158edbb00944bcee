"""Print the tables of docs/performance.md. Run it on an idle machine; all of it takes about an hour."""

import argparse
import os
import platform
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def main() -> None:
    import hard_cases
    import loops
    import regrowth
    import scaling

    import tmcmol

    sections = {
        "molecules": regrowth.free_molecules,
        "chains": regrowth.stretched_chains,
        "fixed-ends": regrowth.fixed_ends,
        "long-chains": hard_cases.against_cbmc,
        "dynamics": hard_cases.against_dynamics,
        "loops": loops.against_rivals,
        "scaffolds": loops.pinned_atoms,
        "liquids": scaling.liquids,
        "vectors": scaling.vectors,
        "sizes": scaling.sizes,
        "replicas": scaling.replicas,
        "warm-up": regrowth.warm_up,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; default: all"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of every run")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", tmcmol.Notice)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.sections or sections:
        sections[name](arguments.scale)


if __name__ == "__main__":
    main()
