"""Time OpenMM's Langevin dynamics of a peptide on one core, and print one JSON object.

    openmm_dynamics.py peptide-loop.pdb --fix 0,1,2,3,4,5,60,61,62,63,64,65 --temperature 500 --seconds 600

The defaults won short scans of that case, in OpenMM 8.6:
- Platform, by speed: a step took 156 us on Reference, and 256 us on CPU with one thread.
- Step and hydrogen mass, by stability: 5 fs with 4 Da lasted all of 1.1 million steps, with a kinetic
  temperature of 507(3) K. 5.5 fs with 4 or 6 Da blew up, as did 6 fs with 8, 5 fs with 3 and 3 fs with 1.
  Alanine dipeptide's mean energy is the same at 2 and at 5 fs, to 0.4 kJ/mol. Masses change no average.
- Friction, by the transitions of all phi and psi in 100,000 steps: 112, 111, 76 and 68 at 0.2, 0.5, 1 and
  5 per ps. Each count is from one run of about 45 s, so the optimum is known only roughly.
"""

import json
import time

import numpy as np
from openmm_peptide import Peptide, make_parser, observe
from relaxation import average, backbone_costs, backbone_series

STEPS_PER_FRAME = 250  # far less than a torsion's memory, and enough to make looking cheap
SETTLING_STEPS = 5000


def main() -> None:
    parser = make_parser(__doc__, step=5, friction=0.5)
    parser.add_argument("--temperature", type=float, default=500)
    options = parser.parse_args()
    peptide = Peptide(options)
    context = peptide.context(options.temperature)
    context.getIntegrator().step(SETTLING_STEPS)
    seen, began = [], time.process_time()
    while (cpu_seconds := time.process_time() - began) < options.seconds:
        context.getIntegrator().step(STEPS_PER_FRAME)
        seen.append(observe(context))
    frames, energies = map(np.array, zip(*seen, strict=True))
    report = backbone_costs(backbone_series(frames, peptide.torsions), cpu_seconds) | {
        "energy_kJ_per_mol": average(energies, cpu_seconds),
        "natural_share": peptide.is_natural(frames).mean(),
        "nanoseconds": 1e-6 * len(frames) * STEPS_PER_FRAME * options.step,
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
