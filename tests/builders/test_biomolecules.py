"""A structure file with one of OpenMM's force fields, against OpenMM's own reading of it."""

import json
import random
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from ase.calculators.emt import EMT
from checks import long
from numpy_energy import distances

import tmcmol
from tmcmol import InputError, LocalMoves, Notice, Simulation
from tmcmol.cli import main
from tmcmol.units import KJ_PER_MOL

app = pytest.importorskip("openmm.app")
peptides = pytest.importorskip("peptides")
topology_files = pytest.importorskip("topology_files")

LOOP = Path(__file__).parents[2] / "data" / "peptide-loop.pdb"
VILLIN = Path(app.__file__).parent / "data" / "test.pdb"
AMBER = "amber14/protein.ff14SB.xml"  # the part of amber14-all.xml that these need, which loads faster
RECORDS = [line for line in LOOP.read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
HEAVY = [line for line in RECORDS if line[77] != "H"]


def pdb(path, lines):
    path.write_text("\n".join([*lines, "END", ""]))
    return path


def hetero(name, residue, number, position, element):
    place = "".join(f"{x:8.3f}" for x in position)
    return f"HETATM  900 {name:<4} {residue:>3} B{number:4}    {place}  1.00  0.00          {element:>2}"


def of_residues(lines, *numbers):
    return [line for line in lines if int(line[22:26]) in numbers]


def read(path, forcefield=AMBER, **options):
    """The system, and all that was said."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", Notice)
        system = tmcmol.read(path, forcefield=forcefield, **options)
    return system, "\n".join(str(each.message) for each in said)


def assert_energy(system, source, rel=1e-9):
    expected = KJ_PER_MOL * peptides.reference_energy(source, system.positions)
    assert tmcmol.energy(system)["total"] == pytest.approx(expected, rel=rel)


def own_reading(system, path, *files):
    """OpenMM's System for the atoms as tmcmol writes them."""
    tmcmol.to_mdtraj(system).save_pdb(str(path))
    return app.ForceField(*files).createSystem(app.PDBFile(str(path)).topology)


def free_atoms(system):
    topology = system.topology
    return [(topology.residue_ids[i], topology.names[i]) for i in range(len(system)) if i not in system.fixed]


def test_a_complete_file_is_taken_as_it_is():
    system, said = read(LOOP, free="not resname ACE NME")
    file = app.PDBFile(str(LOOP))
    assert_energy(system, app.ForceField(AMBER).createSystem(file.topology))
    assert system.positions == pytest.approx(10 * np.array(file.positions._value), abs=1e-12)
    assert system.fixed == (*range(6), *range(60, 66)) and not said
    assert not len(system.potential.terms["rigid"].atoms) and system.calculator is None


def test_villin_loses_its_waters_ions_and_cell():
    system, said = read(VILLIN, free="resid 8 to 13")
    assert "2,761 HOH" in said and "2 Cl" in said and "cell is ignored" in said and "in vacuum" in said
    assert len(system) == 582 and system.cell is None
    assert {number for number, _ in free_atoms(system)} == set(range(9, 15))
    file = app.PDBFile(str(VILLIN))
    dry = app.Modeller(file.topology, file.positions)
    dry.delete(list(file.topology.residues())[35:])
    assert_energy(system, app.ForceField(AMBER).createSystem(dry.topology))


def test_added_hydrogens_are_repeatable_and_follow_their_atoms(tmp_path):
    water = hetero("O", "HOH", 20, (30, 0, 0), "O")
    path, state = pdb(tmp_path / "bare.pdb", [water, *HEAVY]), random.getstate()
    system, said = read(path, free=[5, 8])  # CA and CB of the first alanine, counting the water
    assert random.getstate() == state
    assert "33 missing hydrogens" in said and len(system) == 66
    assert [name for _, name in free_atoms(system)] == ["CA", "HA", "CB", "HB1", "HB2", "HB3"]
    random.random()
    assert (read(path)[0].positions == system.positions).all()
    heavy, whole = np.array(system.topology.elements) != "H", read(LOOP)[0]
    assert (system.positions[heavy] == whole.positions[np.array(whole.topology.elements) != "H"]).all()
    assert_energy(system, own_reading(system, tmp_path / "full.pdb", AMBER))
    assert tmcmol.energy(system)["total"] < tmcmol.energy(whole)["total"] + 0.05


def test_an_uncapped_chain_gets_charged_ends(tmp_path):
    system, said = read(pdb(tmp_path / "open.pdb", of_residues(HEAVY, 2, 3, 4)))
    names = system.topology.names
    assert "OXT was added" in said and "ALA 4 of chain A" in said and names[:4] == ("N", "H", "H2", "H3")
    carbon = system.topology.neighbours[names.index("OXT")][0]
    assert distances(system.positions, np.array([[carbon, names.index("OXT")]])) == pytest.approx(
        1.25, abs=0.03
    )
    assert system.potential.charges.sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.long
def test_a_ring_has_no_ends(tmp_path):
    pytest.importorskip("rdkit")
    ring = tmcmol.molecule("N1CC(=O)" + "NCC(=O)" * 4 + "NCC1=O", calculator=EMT())
    lines = [
        f"ATOM  {i + 1:5} {name:^4} GLY A{i // 4 + 1:4}    {x:8.3f}{y:8.3f}{z:8.3f}"
        for i, (name, (x, y, z)) in enumerate(zip(["N", "CA", "C", "O"] * 6, ring.positions, strict=False))
    ]
    system, said = read(pdb(tmp_path / "ring.pdb", lines))
    assert len(system) == 42 == len(system.topology.bonds) and "OXT" not in said
    figure = Simulation(system, moves=[LocalMoves("crankshaft")], seed=1, warmup=0).run(3000).plot()
    assert [axes.get_title() for axes in figure.axes if axes.images] == [f"GLY {n}" for n in range(1, 7)]


@pytest.mark.parametrize(("name", "charge"), [("LYS", 2), ("LYN", -3)])
def test_a_residue_name_states_its_protonation(tmp_path, name, charge):
    lines = [line for line in VILLIN.read_text().splitlines() if line.startswith("ATOM")][:582]
    lines = [line for line in lines if line[17:20] != "LYS" or line[12:16].strip().lstrip("123")[0] != "H"]
    system, _ = read(pdb(tmp_path / "villin.pdb", [line.replace("LYS", name) for line in lines]))
    assert system.potential.charges.sum() == pytest.approx(charge, abs=1e-3)


def test_ligands_and_bound_ions(tmp_path):
    zinc = hetero("ZN", "ZN", 30, (2.8, 1.2, -3.9), "ZN")  # on the first carbonyl
    ligand = [hetero(name, "CMO", 31, (x, 20, 0), name) for name, x in (("C", 0), ("O", 1.13))]
    path = pdb(tmp_path / "complex.pdb", [*RECORDS, zinc, *ligand, hetero("NA", "NA", 32, (0, 30, 0), "NA")])
    system, said = read(path)
    assert len(system) == 66
    assert "loose ions are left out (1 NA)" in said and "bound ions are left out (1 ZN)" in said
    assert "ligands are left out (1 CMO)" in said
    system, said = read(path, [AMBER, "amber14/tip3p.xml"])
    assert system.topology.elements[66:] == ("Zn",) and "bound" not in said
    with pytest.raises(InputError, match="no template for CMO 31 of chain B"):
        read(path, free="resname CMO ALA")
    with pytest.raises(InputError, match="no atom is left free"):
        read(path, free="resname NA")


def test_alternate_locations_and_mmcif(tmp_path):
    first, second = (f"{RECORDS[10][:16]}{code}{RECORDS[10][17:]}" for code in "AB")
    lines = [*RECORDS[:10], first, second.replace("5.565", "5.965"), *RECORDS[11:]]
    system, said = read(pdb(tmp_path / "two.pdb", lines))
    assert "alternative" in said and (system.positions == read(LOOP)[0].positions).all()
    file = app.PDBFile(str(LOOP))
    with (tmp_path / "loop.cif").open("w") as out:
        app.PDBxFile.writeFile(file.topology, file.positions, out)
    for other in read(tmp_path / "loop.cif")[0], tmcmol.from_mdtraj(mdtraj.load(LOOP), forcefield=AMBER):
        assert tmcmol.energy(other) == pytest.approx(tmcmol.energy(system), abs=1e-4)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (
            of_residues(HEAVY, 1, 2, 3, 5, 6, 7, 8),
            {},
            "breaks between GLY 3 of chain A and ALA 5.*ACE and NME",
        ),
        ([line for line in HEAVY if "CB  ALA A   4" not in line], {}, "ALA 4 of chain A lacks heavy atoms"),
        ([line.replace("GLY A   3", "XYZ A   3") for line in HEAVY], {}, "no template for XYZ 3 of chain A"),
        ([hetero("O", "HOH", 1, (0, 0, 0), "O")], {}, "nothing in the structure but waters"),
        (HEAVY, {"cutoff": 9.0}, "--cutoff does not apply"),
        (HEAVY, {"cell": 40.0}, "--cell does not apply"),
        (HEAVY, {"forcefield": "amber41.xml"}, "amber41.xml.*amber14-all.xml"),
        (HEAVY, {"forcefield": "amber14-all.xml,trappe-ua"}, "cannot be combined"),
        (HEAVY, {"forcefield": "absent.prmtop"}, "absent.prmtop: no such file"),
    ],
)
def test_errors_say_what_to_do(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(pdb(tmp_path / "bad.pdb", lines), **options)


def test_errors_without_residues_or_openmm(monkeypatch):
    with pytest.raises(InputError, match="needs the residues of a structure file"):
        tmcmol.molecule("butane", forcefield="amber14-all.xml")
    monkeypatch.setitem(sys.modules, "openmm.app", None)
    with pytest.raises(InputError, match="'openmm' extra"):
        read(LOOP)


@pytest.fixture(scope="module")
def solvated():
    """The dipeptide dry, and with a water: each as a System, a Topology and positions in angstrom."""
    forcefield = app.ForceField(AMBER, "amber14/tip3p.xml")
    _, topology, positions = peptides.alanine_dipeptide(forcefield=[AMBER])
    wet = app.Modeller(topology, positions)
    box = app.PDBFile(str(VILLIN.with_name("tip3p.pdb")))
    water = app.Modeller(box.topology, box.positions)
    water.delete(list(box.topology.residues())[1:])
    wet.add(water.topology, water.positions)
    points = 10 * np.array([*positions._value, *(np.array(water.positions._value) + 5)])
    return [
        (forcefield.createSystem(each, rigidWater=False), each, points[: each.getNumAtoms()])
        for each in (topology, wet.topology)
    ]


def test_prmtop(tmp_path, solvated):
    dry, wet = (
        (
            topology_files.write_inpcrd(tmp_path / f"{name}.inpcrd", positions),
            topology_files.write_prmtop(tmp_path / f"{name}.prmtop", source, topology),
        )
        for name, (source, topology, positions) in zip(("dry", "wet"), solvated, strict=True)
    )
    theirs = app.AmberPrmtopFile(str(dry[1]))
    for files in dry, wet, (wet[1], wet[1]):
        system, said = read(*files, free="resname ALA")
        assert_energy(system, theirs.createSystem())
        assert len(system.fixed) == 12 and ("1 HOH" in said) == (files is not dry)
    system, _ = read(dry[0], f"{dry[1]},implicit/gbn2.xml")
    assert_energy(system, theirs.createSystem(implicitSolvent=app.GBn2))
    with pytest.raises(InputError, match="make a topology without them"):
        read(wet[0], f"{wet[1]},implicit/gbn2.xml")
    with pytest.raises(InputError, match=r"it has 66 atoms, but .*dry.prmtop has 22"):
        read(LOOP, dry[1])
    with pytest.raises(InputError, match="in the order of"):
        read(topology_files.write_inpcrd(tmp_path / "rolled.rst7", np.roll(solvated[0][2], 3, 0)), dry[1])
    dry[1].write_text(dry[1].read_text()[:3000])
    with pytest.raises(InputError, match=r"force field .*dry.prmtop"):
        read(*dry)


@pytest.mark.parametrize("mixing", [2, 3], ids=["Lorentz-Berthelot", "geometric"])
def test_gromacs_top_with_a_wrapped_gro(tmp_path, solvated, mixing):
    source, topology, positions = solvated[1]
    box = {"unitcell_lengths": [[3.0] * 3], "unitcell_angles": [[90.0] * 3]}
    frame = mdtraj.Trajectory(positions[None] / 10 % 3, mdtraj.Topology.from_openmm(topology), **box)
    frame.save_gro(str(tmp_path / "wet.gro"))
    system, said = read(
        tmp_path / "wet.gro", topology_files.write_top(tmp_path / "wet.top", source, topology, mixing)
    )
    dry = topology_files.write_top(tmp_path / "dry.top", *solvated[0][:2], mixing)
    assert_energy(system, app.GromacsTopFile(str(dry)).createSystem(), rel=1e-7)
    assert system.calculator is None and "cell is ignored" in said
    assert system.positions - system.positions[0] == pytest.approx(positions[:22] - positions[0], abs=0.011)
    (tmp_path / "types.itp").unlink()
    with pytest.raises(InputError, match=r"types.itp.*GMXLIB"):
        read(tmp_path / "wet.gro", dry)


@pytest.mark.parametrize(
    "forcefield",
    ["amber19/protein.ff19SB.xml", long("charmm36.xml")],
)
def test_force_fields_with_maps_are_compiled(tmp_path, forcefield):
    if not VILLIN.with_name(forcefield.split("/")[0]).exists():
        pytest.skip(f"this OpenMM has no {forcefield}")
    system, _ = read(VILLIN, forcefield)
    assert system.calculator is None and len(system.potential.terms["map"].atoms) >= 33
    source = own_reading(system, tmp_path / "dry.pdb", forcefield)
    shaken = system.positions + np.random.default_rng(0).normal(0, 0.03, system.positions.shape)
    assert_energy(replace(system, positions=shaken), source)


@pytest.mark.long
@pytest.mark.parametrize("forcefield", ["amber19/protein.ff19SB.xml", f"{AMBER},implicit/gbn2.xml"])
def test_runs_resume_exactly(tmp_path, forcefield):
    system, _ = read(LOOP, forcefield, free="resid 3")
    whole, first = (Simulation(system, moves=[LocalMoves()], seed=1, warmup=10) for _ in range(2))
    whole.run(100)
    first.run(50, checkpoint=tmp_path / "run.chk")
    second = Simulation.resume(tmp_path / "run.chk")
    energy = second.run(50).series["energy"][-1]
    assert (second.positions == whole.positions).all() and (whole.positions != system.positions).any()
    assert energy == pytest.approx(tmcmol.energy(second.system)["total"], abs=2e-4)


def test_one_command(tmp_path, capfd):
    path, out = pdb(tmp_path / "bare.pdb", HEAVY), tmp_path / "loop.dcd"
    options = [str(path), "--forcefield", AMBER, "--free", "resid 3", "--json"]
    assert main(["run", *options, "--method", "metropolis", "--steps", "2000", "--output", str(out)]) == 0
    assert "notice: 33 missing hydrogens" in capfd.readouterr().err
    frames = tmcmol.read_trajectory(out)
    moved = np.ptp(frames.positions, axis=0).any(axis=1)
    assert set(frames.topology.residue_ids[moved]) == {4} and moved.sum() == 10
    assert main(["energy", *options]) == 0
    assert json.loads(capfd.readouterr().out) == tmcmol.energy(read(path)[0])
