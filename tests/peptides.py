"""Capped all-L peptides for OpenMM's amber14, built from internal coordinates."""

import numpy as np
import openmm
from openmm import app, unit

# Each atom: name, the atoms it is bonded, angled and twisted from ("-" marks the residue before),
# length in angstrom, angle and dihedral in degrees.
AMIDE = [("N", "-C", "-CA", "-O", 1.335, 116.6, 180), ("H", "N", "-C", "-O", 1.01, 119.0, 180)]
BACKBONE = [
    *AMIDE,
    ("CA", "N", "-C", "-O", 1.45, 122.0, 0),
    ("C", "CA", "N", "-C", 1.52, 111.0, "phi"),
    ("O", "C", "CA", "N", 1.23, 120.5, "psi + 180"),
]


def methyl(names, *references):
    return [(name, *references, 1.09, 109.5, 60 + 120 * index) for index, name in enumerate(names)]


RESIDUES = {
    "ACE": methyl(("H1", "H2", "H3"), "CH3", "C", "O"),
    "GLY": [*BACKBONE, ("HA2", "CA", "N", "C", 1.09, 109.5, -120), ("HA3", "CA", "N", "C", 1.09, 109.5, 120)],
    "ALA": [
        *BACKBONE,
        ("HA", "CA", "N", "C", 1.09, 109.5, 118),
        ("CB", "CA", "N", "C", 1.53, 110.0, -122),
        *methyl(("HB1", "HB2", "HB3"), "CB", "CA", "N"),
    ],
    "NME": [*AMIDE, ("C", "N", "-C", "-O", 1.45, 122.0, 0), *methyl(("H1", "H2", "H3"), "C", "N", "H")],
}


def peptide(residues=1, *, phi=-140.0, psi=150.0, forcefield=("amber14-all.xml",), **options):
    """The minimised (System, Topology, positions) of ACE-...-NME.

    `residues` is a number of alanines, or a list of "ALA" and "GLY". `options` go to `createSystem`.
    """
    sequence = ["ALA"] * residues if isinstance(residues, int) else list(residues)
    topology, points = build(["ACE", *sequence, "NME"], {"phi": phi, "psi + 180": psi + 180})
    system = app.ForceField(*forcefield).createSystem(topology, **options)
    context = reference_context(system, np.array(points) / 10)
    openmm.LocalEnergyMinimizer.minimize(context, 1.0, 500)
    return system, topology, context.getState(getPositions=True).getPositions(asNumpy=True)


def alanine_dipeptide(**options):
    return peptide(1, **options)


def backbone_dihedrals(topology):
    """Atom indices of (phi, psi) for each residue between the caps, with shape (residues, 2, 4)."""
    residues = [{atom.name: atom.index for atom in residue.atoms()} for residue in topology.residues()]
    return np.array(
        [
            [[before["C"], this["N"], this["CA"], this["C"]], [this["N"], this["CA"], this["C"], after["N"]]]
            for before, this, after in zip(residues, residues[1:], residues[2:], strict=False)
        ]
    )


def reference_context(system, positions):
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(positions)
    return context


def reference_energy(system, positions_in_angstrom):
    """OpenMM's own energy, in kJ/mol."""
    state = reference_context(system, positions_in_angstrom / 10).getState(getEnergy=True)
    return state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)


def build(sequence, named_dihedrals):
    topology, points, atoms = app.Topology(), [], {}
    chain = topology.addChain("A")

    def add(name, residue, point, bonded):
        atoms[name] = topology.addAtom(name, app.Element.getBySymbol(name[0]), residue)
        points.append(np.array(point))
        if bonded:
            topology.addBond(atoms[bonded], atoms[name])

    for residue_name in sequence:
        residue = topology.addResidue(residue_name, chain)
        atoms = {"-" + name.replace("CH3", "CA"): atom for name, atom in atoms.items() if name[0] != "-"}
        if residue_name == "ACE":
            add("CH3", residue, (0.0, 0.0, 0.0), None)
            add("C", residue, (1.52, 0.0, 0.0), "CH3")
            add("O", residue, (2.14, 1.06, 0.0), "C")
        for name, *references, length, angle, dihedral in RESIDUES[residue_name]:
            anchors = [points[atoms[reference].index] for reference in references]
            add(
                name,
                residue,
                place(*anchors, length, angle, named_dihedrals.get(dihedral, dihedral)),
                references[0],
            )
    return topology, points


def place(c, b, a, length, angle, dihedral):
    """The point d with the given length c-d, angle b-c-d and dihedral a-b-c-d."""
    theta, phi = np.radians([angle, dihedral])
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    across = np.cos(phi) * np.cross(normal, along) + np.sin(phi) * normal
    return c + length * (np.sin(theta) * across - np.cos(theta) * along)
