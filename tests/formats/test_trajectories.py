"""Writing trajectories, reading them back, and continuing them after a kill."""

import shutil
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import ase.io
import mdtraj
import numpy as np
import pytest
from ase.geometry import cell_to_cellpar

from tmcmol.errors import InputError
from tmcmol.formats.conversion import to_mdtraj
from tmcmol.formats.reading import Frames, iter_frames, read_structure, read_trajectory
from tmcmol.formats.trajectory import TrajectoryWriter, check_output
from tmcmol.systems.structure import Structure, Topology

TOLERANCES = {"extxyz": 1e-10, "xyz": 1e-10, "traj": 0, "pdb": 6e-4, "dcd": 2e-5, "xtc": 6e-3, "h5": 2e-5}
FORMATS = [suffix for suffix in TOLERANCES if suffix != "xyz"]
TRICLINIC = np.array([[30.0, 0, 0], [5, 28, 0], [-4, 3, 33]])


@pytest.fixture(params=FORMATS)
def path(request, tmp_path):
    if request.param == "h5":
        pytest.importorskip("tables")
    return tmp_path / f"my run.{request.param}"


def tolerance(path):
    return TOLERANCES[path.suffix[1:]]


def alkane(count=12, cell=None):
    steps = np.arange(count)
    topology = Topology(
        names=("CH3", *["CH2"] * (count - 2), "CH3"),
        elements=("C",) * count,
        masses=np.array([15.035, *[14.027] * (count - 2), 15.035]),
        bonds=np.column_stack([steps[:-1], steps[1:]]),
        bond_orders=np.ones(count - 1),
        residue_names=("MOL",) * count,
        residue_ids=np.ones(count, dtype=int),
        chain_ids=("A",) * count,
        united_atom=True,
    )
    return Structure(topology, np.column_stack([1.29 * steps, 0.84 * (steps % 2), 0.0 * steps]), cell)


def motion(structure, start, stop):
    """Frames that depend only on their index."""
    index = np.arange(start, stop)[:, None, None]
    positions = structure.positions + 0.05 * np.sin(
        index * 0.7 + np.arange(len(structure) * 3).reshape(-1, 3)
    )
    return positions, None if structure.cell is None else structure.cell * (1 + 0.01 * np.sin(index))


def write(path, structure, stop, start=None, **options):
    with TrajectoryWriter(path, structure, keep_frames=start, **options) as writer:
        writer.write(*motion(structure, start or 0, stop))
        assert writer.frames == stop


def assert_holds(path, structure, count):
    frames = read_trajectory(path)
    positions, cells = motion(structure, 0, count)
    np.testing.assert_allclose(frames.positions, positions, rtol=0, atol=tolerance(path))
    if cells is None:
        assert frames.cells is None
    else:
        np.testing.assert_allclose(frames.cells, cells, rtol=0, atol=10 * tolerance(path))


def assert_same_topology(found, expected):
    for field in Topology.__dataclass_fields__:
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field), err_msg=field)


def assert_same_file(path, other):
    if path.suffix == ".h5":
        found, expected = mdtraj.load(path), mdtraj.load(other)
        for field in ("xyz", "time", "unitcell_lengths", "unitcell_angles"):
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))
    else:
        assert path.read_bytes() == other.read_bytes()


@pytest.mark.parametrize("cell", [None, TRICLINIC], ids=["free", "periodic"])
@pytest.mark.parametrize("count", [4, 12])  # XTC packs only past nine atoms
def test_frames_read_back_here_and_in_ase_and_mdtraj(path, cell, count, capfd):
    structure = alkane(count, cell)
    write(path, structure, 50)
    assert_holds(path, structure, 50)
    assert_same_topology(read_structure(path).topology, structure.topology)
    positions, cells = motion(structure, 0, 50)
    for frame in (-1, 0, 7):
        np.testing.assert_allclose(
            read_structure(path, frame=frame).positions, positions[frame], atol=tolerance(path)
        )
    assert capfd.readouterr().out == ""

    if path.suffix in (".extxyz", ".traj", ".pdb"):
        images = ase.io.read(path, ":")
        np.testing.assert_allclose([atoms.positions for atoms in images], positions, atol=tolerance(path))
        assert images[-1].get_chemical_symbols() == ["C"] * count
        assert images[-1].pbc.all() == (cell is not None)
        if cell is not None:
            np.testing.assert_allclose([atoms.cell for atoms in images], cells, atol=0.01)
        if path.suffix != ".pdb":
            np.testing.assert_array_equal(images[-1].get_masses(), structure.topology.masses)
    if path.suffix not in (".extxyz", ".traj"):
        beside = {"top": path.with_suffix(".pdb")} if path.suffix in (".dcd", ".xtc") else {}
        loaded = mdtraj.load(path, **beside)
        np.testing.assert_allclose(loaded.xyz * 10, positions, atol=tolerance(path))
        names = structure.topology.names if path.suffix == ".h5" else [f"C{n + 1}" for n in range(count)]
        assert [atom.name for atom in loaded.topology.atoms] == list(names)
        assert {atom.element.symbol for atom in loaded.topology.atoms} == {"C"}
        assert [[a.index, b.index] for a, b in loaded.topology.bonds] == structure.topology.bonds.tolist()
        if cell is None:
            assert loaded.unitcell_vectors is None
        else:  # MDTraj gives every model of a PDB file the last cell
            known = slice(-1, None) if path.suffix == ".pdb" else slice(None)
            np.testing.assert_allclose(loaded.unitcell_vectors[known] * 10, cells[known], atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_any_cell_orientation_keeps_geometry_and_handedness(path, seed):
    random = np.random.default_rng(seed)
    cell = TRICLINIC @ np.linalg.qr(random.normal(size=(3, 3)))[0] * (-1) ** seed
    structure = alkane(12, cell)
    positions = structure.positions + random.normal(scale=0.2, size=(1, 12, 3))
    with TrajectoryWriter(path, structure) as writer:
        writer.write(positions)
    found = read_structure(path)
    turn = np.linalg.solve(cell, found.cell)
    if np.linalg.det(turn) < 0:
        turn = np.linalg.solve(cell * [[1], [1], [-1]], found.cell)
    np.testing.assert_allclose(turn @ turn.T, np.eye(3), atol=1e-3)
    np.testing.assert_allclose(found.positions, positions[0] @ turn, atol=0.01)
    np.testing.assert_allclose(cell_to_cellpar(found.cell)[:3], cell_to_cellpar(cell)[:3], atol=1e-3)


@pytest.mark.parametrize("cell", [None, TRICLINIC], ids=["free", "periodic"])
def test_bead_chains_keep_bonds_of_any_length(path, cell):
    topology = replace(alkane(11).topology, names=("B",) * 11, masses=np.ones(11), united_atom=False)
    positions = np.cumsum([0, 0.01, 0.5, 1.5, 4, 20, 40, 1, 1, 0.2, 9])[:, None] * [1.0, 0, 0]
    structure = Structure(topology, positions, cell)
    write(path, structure, 3)
    assert_holds(path, structure, 3)
    assert_same_topology(read_structure(path).topology, topology)


def test_awkward_labels_survive(path):
    topology = replace(
        alkane(4).topology,
        names=("CH2_sp3", 'O5" 1%', "Cα", "CL"),  # noqa: RUF001
        elements=("C", "O", "C", "Cl"),
        bond_orders=np.array([0, 1.5, 2]),
        residue_names=("LONGER", "LONGER", "", "X"),
        residue_ids=np.array([123456, 123456, -2, 7]),
        chain_ids=("SEG1", "SEG1", "", "B"),
    )
    write(path, Structure(topology, alkane(4).positions), 2)
    assert_same_topology(read_structure(path).topology, topology)


@pytest.mark.parametrize("suffix", ["xyz", "traj"])
def test_pinned_atoms_survive_in_ase_formats(tmp_path, suffix):
    path = tmp_path / f"run.{suffix}"
    write(path, replace(alkane(), fixed=(0, 11)), 3)
    assert read_structure(path).fixed == (0, 11)
    assert ase.io.read(path).constraints[0].index.tolist() == [0, 11]


def test_far_coordinates_fit_a_pdb_file(tmp_path):
    structure = replace(alkane(), positions=alkane().positions + np.array([-1234.5, 12345.6, 0]))
    write(tmp_path / "far.pdb", structure, 2)
    np.testing.assert_allclose(
        ase.io.read(tmp_path / "far.pdb").positions, motion(structure, 1, 2)[0][0], atol=0.011
    )


def test_an_edited_pdb_file_is_read_by_its_records(tmp_path):
    path = tmp_path / "run.pdb"
    write(path, alkane(4), 1)
    path.write_text(path.read_text().replace(" C2  MOL", " C7  MOL"))
    assert read_structure(path).topology.names == ("C1", "C7", "C3", "C4")


def test_traj_files_are_byte_for_byte_what_ase_writes(tmp_path):
    write(tmp_path / "ours.traj", alkane(4, TRICLINIC), 1800)
    ase.io.write(tmp_path / "theirs.traj", ase.io.read(tmp_path / "ours.traj", ":"))
    assert_same_file(tmp_path / "ours.traj", tmp_path / "theirs.traj")


@pytest.mark.parametrize("suffix", ["pdb", "gro", "dcd", "xtc", "h5"])
def test_files_that_mdtraj_wrote(tmp_path, suffix):
    if suffix == "h5":
        pytest.importorskip("tables")
    structure = alkane(12, TRICLINIC)
    positions, cells = motion(structure, 0, 3)
    wrapped = (positions - 5) @ np.linalg.inv(cells) % 1 @ cells
    theirs = to_mdtraj(Frames(structure.topology, wrapped, cells if suffix != "pdb" else cells[[0, 0, 0]]))
    theirs[0].save(tmp_path / "run.pdb")
    theirs[: 1 if suffix == "pdb" else 3].save(tmp_path / f"run.{suffix}")
    frames = read_trajectory(tmp_path / f"run.{suffix}")
    np.testing.assert_allclose(frames.topology.masses, structure.topology.masses)
    np.testing.assert_allclose(
        np.diff(frames.positions, axis=1), np.diff(positions[: len(frames)], axis=1), atol=0.02
    )
    np.testing.assert_allclose(frames.cells, cells[: len(frames)], atol=0.01)


def test_outputs_are_checked_and_replaced_only_on_request(path):
    write(path, alkane(), 5)
    with pytest.raises(InputError, match="already exists"):
        write(path, alkane(), 2)
    assert_holds(path, alkane(), 5)
    write(path, alkane(4), 2, overwrite=True)
    assert_holds(path, alkane(4), 2)
    assert {file.name for file in path.parent.iterdir()} <= {path.name, "my run.pdb"}
    with pytest.raises(InputError, match="no directory"):
        check_output(path.parent / "absent" / path.name, False)
    with pytest.raises(InputError, match="unknown trajectory format"):
        check_output(path.with_suffix(".docx"), False)


def test_hdf5_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tables", None)
    with pytest.raises(InputError, match="hdf5"):
        check_output(tmp_path / "run.h5", False)


def test_a_topology_file_never_replaces_another_file(tmp_path):
    write(tmp_path / "x.pdb", alkane(5), 1)
    before = (tmp_path / "x.pdb").read_bytes()
    for name, count in (("x.dcd", 6), ("x.xtc", 7), ("x.dcd", 8)):
        write(tmp_path / name, alkane(count), 2, overwrite=True)
        assert_holds(tmp_path / name, alkane(count), 2)
    assert (tmp_path / "x.pdb").read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 5

    write(tmp_path / "y.dcd", alkane(6), 2)
    write(tmp_path / "y.pdb", alkane(7), 2, overwrite=True)
    assert_holds(tmp_path / "y.dcd", alkane(6), 2)
    (tmp_path / "y.dcd").rename(tmp_path / "z.dcd")
    with pytest.raises(InputError, match="--topology"):
        read_structure(tmp_path / "z.dcd")


@pytest.mark.parametrize("keep", [0, 1, 2, 42, 43, 60])
def test_a_continued_file_equals_an_unbroken_one(path, keep):
    structure, unbroken = alkane(12, TRICLINIC), path.with_stem("unbroken")
    write(unbroken, structure, 70)
    write(path, structure, keep)
    with TrajectoryWriter(path, structure, keep_frames=keep) as writer:
        writer.write(*motion(structure, 500, 530))
    write(path, structure, 70, start=keep)
    assert_same_file(path, unbroken)


def test_a_file_that_cannot_be_continued_is_left_alone(path):
    with pytest.raises(InputError, match="missing"):
        write(path, alkane(), 9, start=6)
    write(path, alkane(), 5)
    before = path.read_bytes()
    with pytest.raises(InputError, match="only 5 whole frames of the 6"):
        write(path, alkane(), 9, start=6)
    with pytest.raises(InputError, match="not this system"):
        write(path, alkane(10), 9, start=3)
    assert path.read_bytes() == before


def test_continuing_after_damage_past_the_last_flush(path):
    structure, unbroken = alkane(12, TRICLINIC), path.with_stem("unbroken")
    write(unbroken, structure, 60)
    live = path.parent / "live"
    live.mkdir()
    with TrajectoryWriter(live / path.name, structure) as writer:
        writer.write(*motion(structure, 0, 40))
        writer.flush()
        # Nothing in an HDF5 file can be relied on after a kill.
        safe = 0 if path.suffix == ".h5" else writer.path.stat().st_size
        assert_holds(writer.path, structure, 40)
        writer.write(*motion(structure, 40, 50))
        writer.flush()
        for size in np.random.default_rng(0).integers(safe, writer.path.stat().st_size, size=8):
            shutil.copytree(live, path.parent, dirs_exist_ok=True)
            path.write_bytes(path.read_bytes()[:size])
            write(path, structure, 60, start=40)
            assert_same_file(path, unbroken)


def test_a_cut_off_trajectory_is_named_as_such(path):
    write(path, alkane(), 5)
    path.write_bytes(path.read_bytes()[:-30])
    for read in (read_structure, read_trajectory):
        with pytest.raises(InputError, match="cut off"):
            read(path)


def test_ctrl_c_during_a_write_loses_and_doubles_nothing(path, monkeypatch):
    with pytest.raises(KeyboardInterrupt), TrajectoryWriter(path, alkane()) as writer:
        writer.write(*motion(alkane(), 0, 5))
        writer.flush()
        append = writer._store.append

        def interrupted(*arguments):
            monkeypatch.undo()
            append(*arguments)
            raise KeyboardInterrupt

        monkeypatch.setattr(writer._store, "append", interrupted)
        writer.write(*motion(alkane(), 5, 9))
        writer.flush()
    assert_holds(path, alkane(), 9)


CHILD = f"""
import sys
sys.path[:0] = {sys.path!r}
from test_trajectories import TRICLINIC, TrajectoryWriter, alkane, motion
structure, start = alkane(12, TRICLINIC), int(sys.argv[2])
with TrajectoryWriter(sys.argv[1], structure, keep_frames=start) as writer:
    while writer.frames < start + 20_000:
        writer.write(*motion(structure, writer.frames, writer.frames + 37))
        writer.flush()
        print(writer.frames, flush=True)
"""


def kill_and_continue(path, rounds):
    random = np.random.default_rng(0)
    flushed = 0
    for _ in range(rounds):
        command = [sys.executable, "-c", CHILD, path, str(flushed)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            first = child.stdout.readline()
            time.sleep(random.uniform(0, 0.03))
            child.kill()
            flushed = int([first, *child.stdout][-1])
    structure, unbroken = alkane(12, TRICLINIC), path.with_stem("unbroken")
    write(path, structure, flushed + 5, start=flushed)
    write(unbroken, structure, flushed + 5)
    assert_same_file(path, unbroken)


@pytest.mark.long
def test_continuing_after_a_kill(path):
    kill_and_continue(path, 1)


@pytest.mark.long
def test_continuing_after_many_kills(path):
    kill_and_continue(path, 12)


def test_a_full_disk_is_an_error(path):
    resource = pytest.importorskip("resource")
    structure = alkane(12, TRICLINIC)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=path.name), TrajectoryWriter(path, structure) as writer:
        writer.write(*motion(structure, 0, 10))
        writer.flush()
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, limits[1]))
        try:
            writer.write(*motion(structure, 10, 10_000))
            writer.close()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    write(path, structure, 20, start=10)
    assert_holds(path, structure, 20)


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["extxyz", "dcd"])
def test_reading_frame_by_frame_does_not_load_the_file(tmp_path, suffix):
    peaks = []
    for count in (1, 2):
        path = tmp_path / f"{count}.{suffix}"
        frames = count * (200 if suffix == "extxyz" else 2000)
        write(path, alkane(100), frames)
        read_structure(path)
        tracemalloc.start()
        assert sum(1 for _ in iter_frames(path)) == frames
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
