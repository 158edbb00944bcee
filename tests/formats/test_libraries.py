"""What ASE and MDTraj read and write for us, and why the other formats are our own."""

import bz2
import gzip
import json
import shutil
import struct
import time
from dataclasses import replace
from pathlib import Path

import ase.build
import ase.io
import mdtraj
import numpy as np
import pytest
from test_structure_files import BUTANES, PSF, assert_butane, gro
from test_trajectories import FORMATS, TRICLINIC, alkane, assert_holds, motion, write

import tmcmol
from tmcmol import InputError, Notice
from tmcmol.formats.conversion import to_mdtraj
from tmcmol.formats.reading import read_record, read_structure, read_trajectory
from tmcmol.formats.storage import Mark
from tmcmol.formats.trajectory import TrajectoryWriter

INPUTS = Path(__file__).parents[1] / "inputs"
BOX = np.diag([30.0, 31, 32])


def assert_alkane(found, structure, atol=1e-3):
    assert found.topology.bonds.tolist() == structure.topology.bonds.tolist()
    np.testing.assert_allclose(found.topology.masses, structure.topology.masses)
    np.testing.assert_allclose(found.positions, structure.positions, atol=atol)
    np.testing.assert_allclose(found.cell, structure.cell, atol=10 * atol)


@pytest.mark.parametrize(
    "name", ["POSCAR", "a.cif", "a.json", "a.cell", "a.xsf", "a.gen", "CONTCAR.gz", "a.cif.bz2"]
)
def test_what_ase_writes_is_read(tmp_path, name):
    atoms = ase.build.molecule("CH3CH2OH", vacuum=6, pbc=True)
    ase.io.write(tmp_path / name, atoms)
    found = read_structure(tmp_path / name)
    assert found.topology.elements == tuple(atoms.symbols) and len(found.topology.bonds) == 8
    np.testing.assert_allclose(found.positions, atoms.positions, atol=1e-4)
    np.testing.assert_allclose(found.cell, atoms.cell, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*netCDF4")
@pytest.mark.parametrize("suffix", ["trr", "nc", "mdcrd", "rst7", "ncrst", "lammpstrj", "cif", "pdbx.gz"])
def test_what_mdtraj_writes_is_read(tmp_path, suffix):
    structure = alkane(12, BOX if suffix == "mdcrd" else TRICLINIC)
    theirs = to_mdtraj(structure)
    for atom in theirs.topology.atoms:
        atom.name = f"C{atom.index}"
    theirs.save(tmp_path / f"run.{suffix}")
    theirs.save(tmp_path / "top.pdb")
    topology = None if suffix in ("cif", "pdbx.gz") else tmp_path / "top.pdb"
    assert_alkane(read_structure(tmp_path / f"run.{suffix}", topology=topology), structure)


def test_a_lammps_dump_needs_its_types(tmp_path):
    to_mdtraj(alkane(4, BOX)).save(tmp_path / "run.lammpstrj")
    (tmp_path / "run.lammpstrj").rename(tmp_path / "dump.melt")
    with pytest.raises(InputError, match="--types"):
        tmcmol.read(tmp_path / "dump.melt")
    assert_alkane(tmcmol.read(tmp_path / "dump.melt", types={1: "C"}), alkane(4, BOX), atol=0.01)


def test_gsd_keeps_its_masses_and_its_tilt(tmp_path):
    hoomd = pytest.importorskip("gsd.hoomd")
    structure, frame = alkane(4, TRICLINIC), hoomd.Frame()
    frame.particles.N, frame.particles.types, frame.particles.typeid = 4, ["A", "E"], [1, 0, 0, 1]
    frame.particles.position, frame.particles.mass = structure.positions / 10, structure.topology.masses
    frame.bonds.N, frame.bonds.group = 3, structure.topology.bonds
    frame.configuration.box = [3, 2.8, 3.3, 5 / 28, -4 / 33, 3 / 33]
    with hoomd.open(tmp_path / "a.gsd", "w") as file:
        file.append(frame)
    with pytest.warns(Notice, match="nanometres"):
        assert_alkane(read_structure(tmp_path / "a.gsd"), structure)


def test_prmtop_with_inpcrd(tmp_path):
    sections = {
        "POINTERS": ("10I8", "".join(f"{n:8}" for n in [4] + [0] * 9)),
        "ATOM_NAME": ("20a4", "C1  C2  C3  C4  "),
        "CHARGE": ("5E16.8", "".join(f"{18.2223 * q:16.8E}" for q in (-0.5, 0, 0, -1.5))),
        "MASS": ("5E16.8", "".join(f"{mass:16.8E}" for mass in alkane(4).topology.masses)),
        "RESIDUE_LABEL": ("20a4", "BUT "),
        "RESIDUE_POINTER": ("10I8", f"{1:8}"),
        "BONDS_INC_HYDROGEN": ("10I8", ""),
        "BONDS_WITHOUT_HYDROGEN": ("10I8", "".join(f"{n:8}" for n in (0, 3, 1, 3, 6, 1, 6, 9, 1))),
    }
    text = "".join(f"%FLAG {flag}\n%FORMAT({form})\n{data}\n" for flag, (form, data) in sections.items())
    (tmp_path / "b.prmtop").write_text("%VERSION  VERSION_STAMP = V0001.000\n" + text)
    to_mdtraj(alkane(4, BOX)).save_amberrst7(str(tmp_path / "b.inpcrd"))
    for name in ("b.prmtop", "b.inpcrd"):
        assert_alkane(found := read_structure(tmp_path / name), alkane(4, BOX))
        assert found.topology.charge == -2


@pytest.mark.parametrize("name", BUTANES)
def test_text_may_be_compressed_or_misnamed(tmp_path, name):
    for suffix, compress in ((".gz", gzip.compress), (".BZ2", bz2.compress)):
        (tmp_path / f"{name}{suffix}").write_bytes(compress(BUTANES[name].encode("utf-16")))
        assert_butane(read_structure(tmp_path / f"{name}{suffix}"))
    (tmp_path / "start.txt").write_text(BUTANES[name])
    assert len(tmcmol.read(tmp_path / "start.txt", format=name[2:])) == 4


def test_binary_files_may_be_compressed_or_misnamed(tmp_path):
    write(tmp_path / "a.xtc", alkane(), 3)
    (tmp_path / "b.xtc.gz").write_bytes(gzip.compress((tmp_path / "a.xtc").read_bytes()))
    shutil.copy(tmp_path / "a.xtc", tmp_path / "c.bin")
    for name, format in (("b.xtc.gz", None), ("c.bin", "xtc")):
        frames = read_trajectory(tmp_path / name, topology=tmp_path / "a.pdb", format=format)
        np.testing.assert_allclose(frames.positions, motion(alkane(), 0, 3)[0], atol=0.006)


def test_gro_keeps_names_that_mdtraj_would_change(tmp_path):
    text = gro().replace("butane", "t= 0 step= 0").replace("BUT", "SOL").replace("CH3", " OW", 1)
    (tmp_path / "a.gro").write_text(text * 2)
    frames = read_trajectory(tmp_path / "a.gro")
    assert len(frames) == 2 and (frames.topology.names[0], frames.topology.residue_names[0]) == ("OW", "SOL")


def test_a_dcd_file_that_leaves_out_fixed_atoms(tmp_path):
    def record(data):
        return struct.pack("<i", len(data)) + data + struct.pack("<i", len(data))

    write(tmp_path / "a.pdb", alkane(4), 1)
    first, moved = alkane(4).positions.astype("<f4"), np.array([[4.0, 0.5, 0.25]], "<f4")
    header = [
        b"CORD" + struct.pack("<9if10i", 2, *[0] * 7, 3, 1.0, *[0] * 9, 24),
        struct.pack("<i80s", 1, b""),
    ]
    axes = [axis.tobytes() for frame in (first, moved) for axis in frame.T]
    (tmp_path / "a.dcd").write_bytes(b"".join(map(record, [*header, *[struct.pack("<i", 4)] * 2, *axes])))
    np.testing.assert_allclose(read_structure(tmp_path / "a.dcd").positions, [*first[:3], *moved], atol=1e-5)


@pytest.mark.parametrize("suffix", ["trr", "nc", "db", "gro", "lammpstrj", "mdcrd", "xyz.gz", "pdb.xz"])
def test_the_libraries_formats_resume_after_a_kill(tmp_path, suffix):
    structure, live = alkane(12, BOX), tmp_path / "live"
    live.mkdir()
    with TrajectoryWriter(live / f"a.{suffix}", structure) as writer:
        writer.write(*motion(structure, 0, 5))
        writer.flush()
        mark = writer.mark
        writer.write(*motion(structure, 50, 53))
        writer.flush()
        shutil.copytree(live, tmp_path / "killed")
    for path in (live / f"a.{suffix}", tmp_path / "killed" / f"a.{suffix}"):
        write(path, structure, 8, start=5, mark=mark)
        frames = read_trajectory(path)
        np.testing.assert_allclose(frames.positions, motion(structure, 0, 8)[0], atol=0.006)
        np.testing.assert_allclose(frames.cells, motion(structure, 0, 8)[1], atol=0.006)
    with TrajectoryWriter(path, structure, overwrite=True) as writer:
        writer.write(*motion(structure, 20, 30))
    with pytest.raises(InputError, match="replaced"):
        write(path, structure, 8, start=5, mark=mark)


@pytest.mark.parametrize("suffix", FORMATS)
def test_trajectories_of_the_first_release_resume(tmp_path, suffix):
    """Each has three frames up to its mark, and one more."""
    shutil.unpack_archive(Path(__file__).with_name("released.zip"), tmp_path)
    path, mark = tmp_path / f"{suffix}.{suffix}", json.loads((tmp_path / "marks.json").read_text())[suffix]
    write(path, alkane(12, TRICLINIC), 6, start=3, mark=Mark(*mark))
    assert_holds(path, alkane(12, TRICLINIC), 6)
    if suffix == "pdb":
        assert path.read_text().count(" CH3 MOL") == 12


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("library", ["openmm.app", "MDAnalysis"])
def test_our_pdb_files_load_whole(tmp_path, library):
    module = pytest.importorskip(library)
    box = tmcmol.pack("octane", 3, cell=30.0)
    write(tmp_path / "a.pdb", box, 2)
    if library == "MDAnalysis":
        universe = module.Universe(tmp_path / "a.pdb")
        found = len(universe.atoms), len(universe.residues), len(universe.bonds), len(universe.trajectory)
    else:
        file = module.PDBFile(str(tmp_path / "a.pdb"))
        atoms = file.topology
        found = atoms.getNumAtoms(), atoms.getNumResidues(), atoms.getNumBonds(), file.getNumFrames()
    assert found == (24, 3, 21, 2)


def test_names_are_distinct_in_the_longest_molecule(tmp_path):
    write(tmp_path / "a.pdb", alkane(5000), 1)
    lines = (tmp_path / "a.pdb").read_text().splitlines()
    assert len({line[12:16] for line in lines if line.startswith("HETATM")}) == 5000


def test_periodicity_is_that_of_the_coordinates_not_of_the_topology(tmp_path):
    write(tmp_path / "free.xyz", alkane(), 1)
    write(tmp_path / "box.dcd", alkane(12, BOX), 1)
    write(tmp_path / "wire.db", replace(alkane(), open_cell=BOX, open_pbc=(False, False, True)), 1)
    assert read_structure(tmp_path / "box.dcd", topology=tmp_path / "free.xyz").cell is not None
    assert read_structure(tmp_path / "wire.db").open_pbc == (False, False, True)


def test_a_damaged_trr_file_does_not_end_the_process(tmp_path):
    write(tmp_path / "a.trr", alkane(12, BOX), 2)
    data = (tmp_path / "a.trr").read_bytes()
    for broken in (data[:-30], data[:64] + bytes(4) + data[68:], data[:32] + bytes(32) + data[64:]):
        (tmp_path / "a.trr").write_bytes(broken)
        with pytest.raises(InputError, match=r"damaged|cut off"):
            read_structure(tmp_path / "a.trr")


def right(read):
    try:
        return bool(read())
    except Exception:
        return False


OWN_READERS = {
    "b.xyz": lambda path: len(ase.io.read(path)) == 4,
    "b.pdb": lambda path: "bonds" in ase.io.read(path).arrays,
    "b.sdf": lambda path: "bonds" in ase.io.read(path).arrays,
    "b.psf": lambda path: [atom.element.symbol for atom in mdtraj.load_psf(path).atoms] == ["C"] * 4,
    "pe14.data": lambda path: len(ase.io.read(path, format="lammps-data")) == 4,
    "butane-bounding-box.mol2": lambda path: mdtraj.load(path).unitcell_lengths is not None,
    "charmm_octa.dcd": lambda path: mdtraj.load(path, top=path.with_suffix(".pdb")).unitcell_volumes[0] > 160,
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", OWN_READERS)
def test_a_reader_is_ours_only_while_the_library_gets_an_ordinary_file_wrong(tmp_path, name):
    texts = BUTANES | {"b.psf": PSF, "b.xyz": BUTANES["b.xyz"].replace("C ", "CH2 ")}
    texts["b.pdb"] = gzip.decompress((INPUTS / "isobutane.pdb.gz").read_bytes()).decode()
    for each, text in texts.items():
        (tmp_path / each).write_text(text)
    path = (tmp_path if name in texts else INPUTS) / name
    assert len(read_record(path, None, 0)[1].sites) == 4
    assert not right(lambda: OWN_READERS[name](path))


def damaged(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at, size = random.integers(len(data) + 1), random.choice([1, 1, 4, 60])
        pieces = [
            b"",
            random.bytes(size),
            data[at : at + size] * 2,
            b"-",
            b"\n",
            b"9" * 12,
            b"1e999",
            b"nan",
            b" 0 ",
        ]
        data[at : at + size if random.random() < 0.9 else None] = pieces[random.integers(len(pieces))]
    return data


FUZZED = [
    *("propanoate.sdf", "propanol-no-h.sdf", "glycam.mol2", "butane-bounding-box.mol2", "labels.data"),
    *("blank-segment.psf", "charmm_octa.pdb", "charmm_octa.dcd", "hy36.pdb", "propanoate.extxyz"),
    *("slab.extxyz", "isobutane.pdb.gz", "gcmc-movie.pdb", "data.melt"),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("rounds", [40, pytest.param(1500, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", FUZZED)
def test_any_damage_is_survived_or_refused_quickly(tmp_path, name, rounds):
    random, refused = np.random.default_rng(0), 0
    shutil.copy(INPUTS / "charmm_octa.pdb", (tmp_path / name).with_suffix(".pdb"))
    for _ in range(rounds):
        (tmp_path / name).write_bytes(damaged((INPUTS / name).read_bytes(), random))
        start = time.process_time()
        try:
            assert np.isfinite(read_structure(tmp_path / name).positions).all()
        except InputError as error:
            assert "\n" not in str(error) and not isinstance(error.__cause__, MemoryError)
            refused += 1
        assert time.process_time() - start < 2
    assert refused
