"""Files as users bring them give the right physics, or a message that names the flag to use."""

import json
import warnings
from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT
from numpy_energy import dihedrals, distances

import tmcmol
from tmcmol import Notice
from tmcmol.cli import main
from tmcmol.formats.reading import read_structure
from tmcmol.formats.trajectory import TrajectoryWriter
from tmcmol.units import BOLTZMANN

INPUTS = Path(__file__).parents[1] / "inputs"


class Spy:
    """Keeps the atoms that a calculator is shown."""

    def get_potential_energy(self, atoms):
        self.atoms = atoms
        return 0.0


def shown(system):
    tmcmol.energy(system)
    return system.calculator.atoms


def saved(system, path):
    with TrajectoryWriter(path, system) as writer:
        writer.write(system.positions[None])
    return path


@pytest.fixture(autouse=True)
def among_the_inputs(monkeypatch):
    monkeypatch.chdir(INPUTS)


@pytest.fixture
def energy(capfd):
    """The total, or None for a refusal, and what was said."""

    def call(line, *more):
        code = main(["energy", "--json", *line.split(), *map(str, more)])
        out, err = capfd.readouterr()
        return json.loads(out)["total"] if code == 0 else None, err

    return call


@pytest.mark.parametrize(
    ("line", "expected", "tolerance"),
    [
        ("liquid-no-cell.xyz --cell 29.395", -19.13, 0.005),
        ("liquid-wrapped-no-cell.xyz --cell 29.395,29.395,29.395,90,90,90", -19.13, 0.005),
        ("data.melt --forcefield kg.toml", 98.2554, 5e-5),
        ("beads-mass-72.data --forcefield kg.toml", 4.1863, 5e-5),
        ("bead-chain --bonds 3 --distance 4.2 --bond-table table-with-header.csv", 0.159119, 5e-7),
        ("bead-chain --bonds 3 --distance 4.2 --bond-table table-utf16.txt", 0.159119, 5e-7),
        # All-trans butanes, and isobutane at its minimum
        ("pe14.data --types 1=CH3,2=CH2 --cell none", 0, 1e-6),
        ("lammps-types.xyz --types 1=CH3,2=CH2", 0, 1e-6),
        ("numbered-types.xyz --types 0=C,1=C", 0, 1e-6),
        ("comment.data --cell none", 0, 1e-6),
        ("class2.data --cell none", 0, 1e-6),
        ("isobutane.pdb.gz", 0, 1e-3),
        ("silica.pdb --fix 0-191 --forcefield silica.toml", 0, 1e-12),
        ("silica.cif --forcefield silica.toml --cutoff 3.5", 0, 1e-12),
    ],
)
def test_energies(energy, line, expected, tolerance):
    total, said = energy(line)
    assert total == pytest.approx(expected, abs=tolerance), said


@pytest.mark.parametrize(
    ("line", "runs", "words"),
    [
        ("liquid-no-cell.xyz", True, "--cell"),
        ("liquid-wrapped-no-cell.xyz", True, "--cell"),
        ("two-compounds.sdf --calculator emt", True, "holds 2 structures"),
        ("gcmc-movie.pdb", True, "--frame"),
        ("butane-editor.mol2 --united-atom", True, "10 hydrogens were folded"),
        ("butane-bounding-box.mol2 --cell none", True, "TraPPE"),
        ("butane-bounding-box.mol2", False, "--cell none"),
        ("pe14.data", False, "--types"),
        ("lammps-types.xyz --calculator emt", False, "--types"),
        ("numbered-types.xyz", False, "--types"),
        ("numbered-types.xyz --types 7=C", False, "no atom's type"),
        ("numbered-types.xyz --types 0=Q,1=C", False, "give an element"),
        ("pe14.data --types 1=C,2=F", False, "--types"),
        ("peptide-no-h.pdb --all-atom --calculator emt", False, "lack hydrogens"),
        ("peptide-no-h.pdb --all-atom --calculator emt", False, "P 21 21 21 is no simulation box"),
        ("propanoate.sdf --calculator emt --charge 0", True, "odd number of electrons"),
        ("propanoate.sdf --calculator emt --multiplicity 2", False, "--multiplicity must be odd"),
        ("propanoate.sdf", False, "--forcefield FILE or --calculator NAME\n"),
        ("slab.extxyz --calculator emt --format png", False, "unknown format"),
        ("butane --cell 30,30", False, "--cell"),
        ("butane --cell 30,30,30,10,10,90", False, "no cell has angles"),
        ("butane --cutoff -1", False, "--cutoff must be"),
        ("butane --free 9", False, "at most 3"),
        ("butane --fix water", False, "no atoms"),
        ("butane --free a", False, "must be whole numbers"),
        ("butane --types 1=C", False, "--types does not apply"),
        ("bead-chain --excluded-volume -1", False, "--excluded-volume must be"),
    ],
)
def test_what_is_said(energy, line, runs, words):
    total, said = energy(line)
    assert (total is not None) == runs and words in said, said
    assert "error" not in said or "Python" not in said.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "formula", "molecules"),
    [
        ("glycam.mol2", "C3H8O2", 1),
        ("h2.data", "H2", 1),
        ("conect_hbond.pdb", "H4O2", 2),
        ("info_lattice.xyz", "C2H5Cl", 1),
        ("propanol-no-h.sdf", "C3H8O", 1),
        ("butanol_one_H.sdf", "C4H10O", 1),
        ("insertion-codes.pdb", "C6H11N3O4", 1),
    ],
)
def test_a_calculator_sees_the_right_atoms(name, formula, molecules):
    with warnings.catch_warnings(record=True, action="always") as notices:
        system = tmcmol.read(name, calculator=Spy())
    assert shown(system).get_chemical_formula() == formula and len(system.topology.molecules) == molecules
    assert distances(system.positions, system.topology.bonds).max() < 1.85
    assert not [notice for notice in notices if "lack" in str(notice.message) or "odd" in str(notice.message)]


def test_masses_residues_and_cells():
    butane = [15.035, 14.027, 14.027, 15.035]
    for system in (
        tmcmol.read("labels.data"),
        tmcmol.read("charmm_octa.pdb", topology="blank-segment.psf"),
        tmcmol.read("butane-editor.mol2", united_atom=True),
    ):
        np.testing.assert_allclose(system.topology.masses, butane)
    assert set(tmcmol.read("hy36.pdb").topology.residue_ids) == {10_000}
    assert len(tmcmol.read("gcmc-movie.pdb")) == 8
    assert [
        len(atoms) for atoms in tmcmol.read("liquid-wrapped-no-cell.xyz", cell=29.395).topology.molecules
    ] == [4] * 150
    np.testing.assert_array_equal(read_structure("info_lattice.xyz").cell, 20 * np.eye(3))
    assert read_structure("peptide-no-h.pdb", united_atom=False).cell is None
    octahedron = ase.cell.Cell(tmcmol.read("charmm_octa.dcd").cell)
    np.testing.assert_allclose(octahedron.cellpar(), [60] * 3 + [109.47] * 3, atol=0.005)
    assert octahedron.volume == pytest.approx(166_277, abs=1)


def test_dropping_a_cell_leaves_molecules_whole(tmp_path):
    atoms = ase.build.molecule("trans-butane", cell=[12, 12, 12], pbc=True)
    atoms.wrap()
    system = tmcmol.from_ase(atoms, calculator=Spy(), cell="none")
    assert len(system.topology.bonds) == 13 and not shown(system).cell.any()


@pytest.mark.parametrize("suffix", ["pdb", "xyz", "traj", "h5"])
def test_insertion_codes_keep_residues_apart(tmp_path, suffix):
    path = saved(read_structure("insertion-codes.pdb"), tmp_path / f"a.{suffix}")
    found = read_structure(path)
    assert sorted({residue[2:] for residue in found.topology.residues}) == [(52, ""), (52, "A"), (52, "B")]
    assert tmcmol.to_mdtraj(found).n_residues == 3
    if suffix == "pdb":
        assert "CA  GLY A  52B" in path.read_text()


def test_charge_and_spin_reach_the_calculator_from_every_source(tmp_path):
    built = tmcmol.molecule("CCC(=O)[O-]", calculator=Spy())
    mol2 = Path("glycam.mol2").read_text().replace("MOL 0.0", "MOL -0.4999", 2)
    pdb = Path("conect_hbond.pdb").read_text().replace("O\n", "O1-\n", 1)
    xyz = Path("info_lattice.xyz").read_text().replace("lattice=fcc", "charge=-1")
    for name, text in {"a.mol2": mol2, "a.pdb": pdb, "a.xyz": xyz}.items():
        (tmp_path / name).write_text(text)
    ours = [saved(built, tmp_path / f"ours.{suffix}") for suffix in ("traj", "xyz", "pdb", "dcd", "h5")]
    anions = [
        tmcmol.read(path, calculator=Spy())
        for path in ["propanoate.sdf", "propanoate.extxyz", *ours, *tmp_path.glob("a.*")]
    ]
    anions += [built, tmcmol.from_ase(tmcmol.to_ase(built), calculator=Spy())]
    for atoms in map(shown, anions):
        assert atoms.get_initial_charges().sum() == atoms.info["charge"] == -1
    assert shown(tmcmol.pack(anions[-1], 3, cell=20.0)).get_initial_charges().sum() == -3

    for system, charge, multiplicity in [
        (tmcmol.molecule("[CH3]", calculator=Spy()), 0, 2),
        (tmcmol.molecule("O=O", calculator=Spy(), multiplicity=3), 0, 3),
        (tmcmol.read("propanoate.sdf", calculator=Spy(), charge=0, multiplicity=2), 0, 2),
        (tmcmol.from_ase(ase.build.molecule("O2"), calculator=Spy(), charge=1, multiplicity=2), 1, 2),
    ]:
        atoms = shown(system)
        assert atoms.get_initial_charges().sum() == atoms.info["charge"] == charge
        assert atoms.get_initial_magnetic_moments().sum() + 1 == atoms.info["spin"] == multiplicity


def test_a_checkpoint_keeps_the_charge_and_the_slab(tmp_path):
    system = tmcmol.read("slab.extxyz", calculator=Spy(), charge=1)
    tmcmol.Simulation(system, seed=1, warmup=0).run(5, checkpoint=tmp_path / "c")
    atoms = shown(tmcmol.Simulation.resume(tmp_path / "c", calculator=Spy()).system)
    assert atoms.get_initial_charges().sum() == 1 and atoms.pbc.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("name", "expected"), [("propanoate.sdf", -471.499), ("propanoate.extxyz", -471.499)]
)
def test_xtb_energy_of_the_anion(energy, name, expected):
    pytest.importorskip("tblite")
    assert energy(f"{name} --calculator xtb")[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "expected", "tolerance"), [("acrolein-2d.sdf", -338.8, 0.1), ("O=C=O", -280.46, 0.02)]
)
def test_xtb_mean_energies(capfd, name, expected, tolerance):
    pytest.importorskip("tblite")
    assert main(["run", name, "--calculator", "xtb", "--steps", "20000", "--seed", "1", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)["observables"]["energy"]["mean"]
    assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("atom", range(4))
def test_a_missing_hydrogen_is_noticed_in_any_format(atom):
    atoms = tmcmol.to_ase(tmcmol.molecule("C=CCO", calculator=Spy()))
    hydrogen = 4 + atoms.get_distances(atom, range(4, len(atoms))).argmin()
    del atoms[hydrogen]
    with pytest.warns(Notice, match="lack hydrogens"):
        tmcmol.from_ase(atoms, calculator=Spy())


def test_a_drawing_is_built_in_three_dimensions():
    system = tmcmol.read("acrolein-2d.sdf", calculator=Spy())
    lengths = distances(system.positions, system.topology.bonds)
    np.testing.assert_allclose(lengths, [1.34, 1.47, 1.22, 1.09, 1.09, 1.09, 1.10], atol=0.02)


def test_wedges_choose_the_meso_form():
    result = tmcmol.Simulation(tmcmol.read("dimethylhexane-meso-2d.sdf"), seed=1).run(150_000)
    found = result.observables["ree2"]
    assert found.error < 0.15 and abs(found.mean - 34.30) < 4 * np.hypot(found.error, 0.04)


@pytest.mark.parametrize(
    ("smiles", "length"), [("O=C=O", 1.16), ("N#N", 1.10), ("C#N", 1.16), ("S=C=S", 1.55)]
)
def test_multiple_bonds_are_short(smiles, length):
    system = tmcmol.molecule(smiles, calculator=Spy())
    assert system.potential.terms["spring"].parameters[:, 1].max() == pytest.approx(length, abs=0.045)


@pytest.mark.parametrize("smiles", ["O=C(C)NC", "CNC(C)=O", "COC(=O)C", "O=C(C)OC", "O=C(NC)c1ccccc1"])
def test_amides_are_trans_and_esters_z(smiles):
    system = tmcmol.molecule(smiles, calculator=Spy())
    around, elements = system.topology.neighbours, system.topology.elements
    [oxygen] = [atom for atom, element in enumerate(elements) if element == "O" and len(around[atom]) == 1]
    [carbon] = around[oxygen]
    [link] = [atom for atom in around[carbon] if atom != oxygen and elements[atom] != "C"]
    [methyl] = [atom for atom in around[link] if atom != carbon and elements[atom] == "C"]
    assert np.cos(dihedrals(system.positions, np.array([[oxygen, carbon, link, methyl]]))) > 0.9


def test_a_traj_file_reordered_in_ase_has_the_same_energy(tmp_path):
    system = tmcmol.molecule("2-methylhexane")
    atoms = ase.io.read(saved(system, tmp_path / "a.traj"))[::-1]
    ase.io.write(tmp_path / "b.traj", atoms)
    for found in (tmcmol.from_ase(atoms), tmcmol.read(tmp_path / "b.traj")):
        assert tmcmol.energy(found) == pytest.approx(tmcmol.energy(system))


def test_a_slab_has_the_calculators_own_energy_throughout_a_run(energy, tmp_path):
    atoms = ase.io.read("slab.extxyz")
    assert energy("slab.extxyz --calculator emt")[0] == pytest.approx(
        EMT().get_potential_energy(atoms), abs=1e-9
    )
    assert shown(tmcmol.from_ase(atoms, calculator=Spy())).get_tags().tolist() == atoms.get_tags().tolist()
    simulation = tmcmol.Simulation(tmcmol.from_ase(atoms, calculator=EMT()), seed=1, warmup=0)
    simulation.run(20, tmp_path / "a.extxyz", 10)
    last = ase.io.read(tmp_path / "a.extxyz")
    assert last.pbc.tolist() == [True, True, False] and (last.cell == atoms.cell).all()
    assert EMT().get_potential_energy(last) == pytest.approx(tmcmol.energy(simulation.system)["total"])
    assert len(tmcmol.read_trajectory(tmp_path / "a.extxyz")) == 2


def test_a_calculator_gets_a_cell_that_is_not_periodic():
    atoms = ase.build.molecule("C2H6", vacuum=4)
    seen = shown(tmcmol.from_ase(atoms, calculator=Spy()))
    assert (seen.cell == atoms.cell).all() and not seen.pbc.any()


@pytest.mark.long
@pytest.mark.parametrize("repeats", [1, 4])
def test_a_guest_in_a_rigid_host_feels_every_host_atom(tmp_path, repeats):
    """The larger host has 12,288 atoms. Its sites are typed by bonds that cross the boundary."""
    text = Path("silica.toml").read_text().replace('element = "O"', 'element = "O", neighbours = 2')
    methane = '{ type = "M", element = "C", sigma = 3.7, epsilon = 150.0 }, '
    (tmp_path / "f.toml").write_text(text.replace("sites = [", "sites = [" + methane))
    host = (
        ase.Atoms(*(lambda a: (a.symbols, a.positions))(ase.io.read("silica.pdb")), cell=[14.8] * 3, pbc=True)
        * repeats
    )
    atoms = host + ase.Atoms("C", [[3.7, 3.7, 3.7]], masses=[16.043])
    system = tmcmol.from_ase(atoms, united_atom=True, forcefield=tmp_path / "f.toml", free=[len(host)])

    def by_hand(positions):
        gaps = positions[:-1] - positions[-1]
        r = np.linalg.norm(gaps - 14.8 * repeats * np.rint(gaps / 14.8 / repeats), axis=1)
        sigma, depth = np.where(host.numbers[:, None] == 8, [3.5, 53.0], [3.0, 22.0]).T
        return BOLTZMANN * (4 * np.sqrt(150 * depth) * ((sigma / r) ** 12 - (sigma / r) ** 6))[r < 7].sum()

    assert tmcmol.energy(system)["total"] == pytest.approx(by_hand(atoms.positions))
    if repeats == 1:
        simulation = tmcmol.Simulation(system, seed=1, warmup=0)
        simulation.run(200, tmp_path / "a.dcd", checkpoint=tmp_path / "c")
        final = tmcmol.Simulation.resume(tmp_path / "c").system
        assert tmcmol.energy(final)["total"] == pytest.approx(by_hand(final.positions))
        np.testing.assert_allclose(
            tmcmol.read_trajectory(tmp_path / "a.dcd").positions[-1, :-1], host.positions, atol=1e-5
        )


def test_pins_by_selection():
    for options in ({"fixed": "not resid 1"}, {"free": "resid 1"}, {"free": range(8, 15)}):
        system = tmcmol.read("insertion-codes.pdb", calculator=Spy(), **options)
        assert system.fixed == (*range(8), *range(15, 24))
    assert tmcmol.molecule("butane", fixed="name CH3").fixed == (0, 3)


def test_a_cutoff_and_a_cell_for_a_packed_box(energy):
    box = tmcmol.pack("butane", 20, cell=[18, 19, 20, 90, 90, 80], cutoff=8)
    assert box.potential.cutoff == 8
    assert energy("butane --count 20 --cell 18,19,20,90,90,80 --cutoff 8")[0] == pytest.approx(
        tmcmol.energy(box)["total"]
    )


def test_forces_that_carry_no_energy_are_passed_over():
    openmm, app = pytest.importorskip("openmm"), pytest.importorskip("openmm.app")
    psf = app.CharmmPsfFile("ipe.psf")
    source = psf.createSystem(app.CharmmParameterSet("ipe.prm"))
    source.addForce(openmm.AndersenThermostat(300, 1))
    positions = tmcmol.molecule("isopentane").positions / 10
    context = openmm.Context(
        source, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference")
    )
    context.setPositions(positions)
    expected = context.getState(getEnergy=True).getPotentialEnergy()._value * tmcmol.units.KJ_PER_MOL
    assert tmcmol.energy(tmcmol.from_openmm(source, psf.topology, positions))["total"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("name", "ratio"), [("isobutane", 10.65), ("neopentane", 729)])
def test_the_free_energy_counts_the_bends_between_branches(name, ratio):
    """These have no torsions or pairs, so the Rosenbluth weight over all bends would be 1."""
    found = tmcmol.Simulation(tmcmol.molecule(name), temperature_K=433, seed=1).run(20_000).free_energy
    assert found.mean == pytest.approx(np.log(ratio), abs=4 * found.error + 1e-3) and found.error < 0.01
