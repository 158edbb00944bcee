"""Structure files as people really save them."""

from pathlib import Path

import numpy as np
import pytest

import tmcmol
from tmcmol.errors import InputError, Notice
from tmcmol.formats.reading import read_structure, read_trajectory
from tmcmol.systems.structure import MAX_ATOMS, MAX_MOLECULE_ATOMS

ROOT = Path(__file__).parents[2]
SITES = ["CH3", "CH2", "CH2", "CH3"]
MASSES = [15.035, 14.027, 14.027, 15.035]
CHAIN = [[0, 1], [1, 2], [2, 3]]


def zigzag(count, bond=1.54):
    half = np.radians(57)
    steps = np.arange(count)
    return np.column_stack([steps * bond * np.sin(half), steps % 2 * bond * np.cos(half), 0 * steps]) + 1.0


def ring(count, bond):
    angles = 2 * np.pi * np.arange(count) / count
    return bond / (2 * np.sin(np.pi / count)) * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


BUTANE = zigzag(4)


def xyz(names=("C",) * 4, positions=BUTANE, comment=""):
    rows = [f"{name} {x:.12f} {y:.12f} {z:.12f}\n" for name, (x, y, z) in zip(names, positions, strict=True)]
    return f"{len(rows)}\n{comment}\n" + "".join(rows)


def lattice(cell):
    return 'Lattice="' + " ".join(map(str, np.ravel(cell))) + '"'


def pdb(names=SITES, positions=BUTANE, elements=None, residues=None, head="", tail="END\n", residue="BUT"):
    rows = zip(names, positions, elements or [""] * len(names), residues or [1] * len(names), strict=True)
    return (
        head
        + "".join(
            f"HETATM{serial:5} {name:4} {residue} A{number:4}    "
            f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00{element:>12}\n"
            for serial, (name, (x, y, z), element, number) in enumerate(rows, start=1)
        )
        + tail
    )


def gro(box="   3.00000   3.00000   3.00000"):
    rows = [
        f"    1BUT  {name:>5}{serial:5}{x:8.3f}{y:8.3f}{z:8.3f}  0.1000  0.2000  0.3000\n"
        for serial, (name, (x, y, z)) in enumerate(zip(SITES, BUTANE / 10, strict=True), start=1)
    ]
    return "butane\n    4\n" + "".join(rows) + box + "\n"


def mol2(orders="111"):
    atoms = [
        f"{n + 1} C{n + 1} {x:.4f} {y:.4f} {z:.4f} C.3 1 BUT 0.0\n" for n, (x, y, z) in enumerate(BUTANE)
    ]
    bonds = [f"{n + 1} {n + 1} {n + 2} {order}\n" for n, order in enumerate(orders)]
    head = "# drawn\n@<TRIPOS>MOLECULE\nbutane\n4 3\nSMALL\nNO_CHARGES\n\n@<TRIPOS>ATOM\n"
    return head + "".join(atoms) + "@<TRIPOS>BOND\n" + "".join(bonds)


def sdf(orders="111"):
    atoms = [f"{x:10.4f}{y:10.4f}{z:10.4f} C   0  0  0  0\n" for x, y, z in BUTANE]
    bonds = [f"{n + 1:3}{n + 2:3}{order:>3}  0\n" for n, order in enumerate(orders)]
    return (
        "\n  drawn\n\n  4  3  0  0  0  0  0  0  0  0999 V2000\n" + "".join(atoms + bonds) + "M  END\n$$$$\n"
    )


def sdf_v3000():
    atoms = [f"{n + 1} C {x:.6f} {y:.6f} -\nM  V30 {z:.6f} 0" for n, (x, y, z) in enumerate(BUTANE)]
    bonds = [f"{n + 1} 1 {n + 1} {n + 2}" for n in range(3)]
    body = [
        "BEGIN CTAB",
        "COUNTS 4 3 0 0 0",
        "BEGIN ATOM",
        *atoms,
        "END ATOM",
        "BEGIN BOND",
        *bonds,
        "END BOND",
    ]
    head = "butane\n\n\n  0  0  0  0  0  0  0  0  0  0999 V3000\n"
    return head + "".join(f"M  V30 {line}\n" for line in [*body, "END CTAB"]) + "M  END\n"


def lammps(masses=(15.035, 14.027), row="{id} 1 {type} 0.0 {xyz}", style="", positions=BUTANE, tilt="0 0 0"):
    atoms = [
        row.format(id=n + 1, type=kind, xyz=" ".join(map(repr, positions[n].tolist())))
        for n, kind in enumerate([1, 2, 2, 1])
    ]
    return (
        "LAMMPS data\n\n4 atoms\n3 bonds\n2 atom types\n1 bond types\n\n"
        f"-15 15 xlo xhi\n0 30 ylo yhi\n0 3e1 zlo zhi\n{tilt} xy xz yz\n\n"
        f"Masses\n\n1 {masses[0]}\n2 {masses[1]}\n\nAtoms {style}\n\n"
        + "\n".join(reversed(atoms))
        + "\n\nBonds\n\n1 1 1 2\n2 1 2 3\n3 1 3 4\n"
    )


PSF = (
    "PSF\n\n       1 !NTITLE\n REMARKS butane\n\n       4 !NATOM\n"
    + "".join(
        f"{n + 1:8} SYS  1    BUT  C{n + 1}   {SITES[n]}    0.000000 {MASSES[n]:13.4f}           0\n"
        for n in range(4)
    )
    + "\n       3 !NBOND: bonds\n       1       2       2       3       3       4\n\n"
)
BUTANES = {
    "b.xyz": xyz(),
    "b.pdb": pdb(),
    "b.gro": gro(),
    "b.mol2": mol2(),
    "b.sdf": sdf(),
    "b.mol": sdf_v3000(),
    "b.data": lammps(),
}


@pytest.fixture
def read(tmp_path):
    def read(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_structure(tmp_path / name, **options)

    return read


def bonds_of(structure):
    return sorted(map(sorted, structure.topology.bonds.tolist()))


def assert_butane(structure):
    assert structure.topology.united_atom
    assert structure.topology.elements == ("C",) * 4
    assert bonds_of(structure) == CHAIN
    np.testing.assert_allclose(structure.topology.masses, MASSES)
    np.testing.assert_allclose(structure.positions, BUTANE, atol=0.006)


@pytest.mark.parametrize("name", BUTANES)
def test_every_format_however_it_is_saved(read, name):
    text = BUTANES[name]
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        assert_butane(read(name, text.replace("\n", "\r\n"), encoding))
    assert_butane(read(name, text.replace("\n", "\r")))
    assert_butane(read(name, text.replace("butane", "butane at 25 °C, 1.54 Å"), "cp1252"))
    assert_butane(read(name, text + "\n  \n\n"))
    assert_butane(read(name, text.rstrip()))
    assert_butane(read(f"my own {name.upper()}", text))


@pytest.mark.parametrize("name", [name for name in BUTANES if name != "b.pdb"])
def test_a_file_cut_anywhere_is_refused_or_has_lost_nothing(read, name):
    text = BUTANES[name]
    whole = read(name, text)
    for length in range(len(text)):
        try:
            structure = read(name, text[:length])
        except InputError as error:
            assert name in str(error) and "\n" not in str(error)
        else:
            np.testing.assert_array_equal(structure.positions, whole.positions)
            np.testing.assert_array_equal(structure.cell, whole.cell)
            assert bonds_of(structure) == CHAIN


def test_a_cut_off_pdb_file(read):
    text = pdb(SITES * 4, np.vstack([BUTANE + 5 * n for n in range(4)]), ["C"] * 16, sorted([1, 2, 3, 4] * 4))
    for length in (79 * 2 + 40, 79 * 2 + 60, 79 * 14):
        with pytest.raises(InputError, match="cut off"):
            read("b.pdb", text[:length])
    with pytest.raises(InputError, match="cut off"):
        read("b.pdb", pdb(head="MODEL 1\n", tail=""))
    with pytest.warns(Notice, match="no END"):
        assert_butane(read("b.pdb", pdb(tail="")))


@pytest.mark.parametrize("name", BUTANES)
def test_random_damage_never_crashes(read, name):
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(150):
        letters = list(BUTANES[name])
        for at in random.integers(len(letters), size=2):
            letters[at] = random.choice(["", " ", "\n", "-", "x", "9999", "."])
        try:
            assert np.isfinite(read(name, "".join(letters)).positions).all()
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("element", ["", "C", "EP", "VS", "1", "CH"])
@pytest.mark.parametrize(
    "names", [SITES, ["_CH3", "_CH2", "_CH2", "_CH3"], ["C1", "C2", "C3", "C4"], ["CA", "CB", "CD", "CE"]]
)
def test_site_names_and_element_columns(read, names, element):
    structure = read("b.pdb", pdb(names, elements=[element] * 4))
    assert_butane(structure)
    assert list(structure.topology.names) == names
    assert_butane(read("b.xyz", xyz(names)))


def test_wrong_elements_are_corrected_with_a_notice(read):
    for names, elements in ((SITES, list("ONNO")), (["CA", "CB", "CD", "CE"], ["CA", "C", "CD", "CE"])):
        with pytest.warns(Notice, match="read as C"):
            assert_butane(read("b.pdb", pdb(names, elements=elements)))


def test_ions_keep_their_elements(read):
    positions = np.vstack([BUTANE, [[9, 9, 9], [9, 9, 11.4], [20, 0, 0]]])
    structure = read("b.pdb", pdb([*SITES, "CA", "CL", "NA"], positions))
    assert structure.topology.elements[4:] == ("Ca", "Cl", "Na")
    assert bonds_of(structure) == CHAIN


def test_conect_records(read):
    conect = "CONECT    1    2\nCONECT 2 3\nCONECT    3    4\n"
    for tail in (conect + "END\n", "END\n" + conect):
        assert bonds_of(read("b.pdb", pdb(positions=3 * BUTANE, tail=tail))) == CHAIN
    assert_butane(read("b.pdb", pdb(tail="CONECT    1    2\nEND\n")))
    doubled = pdb(tail=conect.replace("2 3", "2 3 3") + "END\n")
    assert read("b.pdb", doubled).topology.bond_orders.tolist() == [1, 2, 1]
    with pytest.raises(InputError, match="atom number 9"):
        read("b.pdb", pdb(tail="CONECT    1    9\nEND\n"))


def test_only_the_first_alternative_location_is_kept(read):
    lines = pdb([*SITES, "CH3"], np.vstack([BUTANE, BUTANE[3] + 0.3])).splitlines(keepends=True)
    lines[3:5] = [line[:16] + mark + line[17:] for line, mark in zip(lines[3:5], "AB", strict=True)]
    with pytest.warns(Notice, match="alternative"):
        assert_butane(read("b.pdb", "".join(lines)))


def test_cells(read):
    dummy = "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1\n"
    with pytest.warns(Notice, match="placeholder"):
        assert read("b.pdb", pdb(head=dummy)).cell is None
    assert read("b.pdb", pdb(head=dummy.replace("1.000", "0.000"))).cell is None
    assert read("b.gro", gro("0 0 0")).cell is None
    assert read("b.xyz", xyz(comment=lattice(np.eye(3) * 9) + ' pbc="F F F"')).cell is None
    triclinic = [[30, 0, 0], [4, 30, 0], [5, 6, 30]]
    np.testing.assert_allclose(read("b.gro", gro("3 3 3 0 0 0.4 0 0.5 0.6")).cell, triclinic)
    np.testing.assert_array_equal(read("b.data", lammps(tilt="4 5 6")).cell, triclinic)
    np.testing.assert_array_equal(read("b.xyz", xyz(comment=f"Lattice={triclinic}")).cell, triclinic)
    slab = read("b.xyz", xyz(comment=lattice(triclinic) + ' pbc="T T F"'))
    assert (slab.cell, slab.open_cell.tolist(), slab.open_pbc) == (None, triclinic, (True, True, False))
    with pytest.raises(InputError, match="some directions"):
        tmcmol.energy(tmcmol.builders.parameterise(slab))


@pytest.mark.parametrize("seed", range(5))
def test_split_molecules_are_made_whole(read, seed):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    cell = np.array([[40, 0, 0], [9, 12, 0], [-7, 4, 11]]) @ turn
    order = random.permutation(24)
    chain = zigzag(24)[order] @ turn + random.normal(size=3) * 20
    scattered = chain + random.integers(-2, 3, size=(24, 3)) @ cell
    text = xyz(["C"] * 24, scattered, lattice(cell))
    structure = read("c.extxyz", text)
    assert len(structure.topology.bonds) == 23
    np.testing.assert_allclose(structure.positions, chain - chain[0] + scattered[0], atol=1e-9)


def test_an_endless_molecule_must_be_pinned(read):
    cell = lattice(np.diag([8 * 1.54 * np.sin(np.radians(57)), 20, 20]))
    text = xyz(["C"] * 8, zigzag(8), cell)
    with pytest.raises(InputError, match="periodic image"):
        read("c.xyz", text)
    text = text.replace("000\n", "000 F\n").replace(
        cell, cell + " Properties=species:S:1:pos:R:3:move_mask:L:1"
    )
    np.testing.assert_allclose(read("c.xyz", text).positions, zigzag(8), atol=1e-11)


def test_touching_molecules_are_not_joined(read):
    positions = np.vstack([BUTANE, BUTANE + np.array([0, 0, 1.6])])
    structure = read("b.pdb", pdb(SITES * 2, positions, residues=[1] * 4 + [2] * 4))
    assert len(structure.topology.molecules) == 2
    assert (
        len(read("b.xyz", xyz(["C"] * 8, np.vstack([BUTANE, BUTANE + np.array([0, 0, 2])]))).topology.bonds)
        == 6
    )


def test_united_or_all_atom(read):
    assert read("c.xyz", xyz(["C"] * 6, ring(6, 1.54))).topology.names == ("CH2",) * 6
    benzene = xyz(["C"] * 6, ring(6, 1.39))
    with pytest.raises(InputError, match="--united-atom or --all-atom"):
        read("c.xyz", benzene)
    np.testing.assert_allclose(read("c.xyz", benzene, united_atom=True).topology.masses, 13.019)
    np.testing.assert_allclose(read("c.xyz", benzene, united_atom=False).topology.masses, 12.011)
    with pytest.raises(InputError, match="say which"):
        read("c.xyz", xyz("CCCO"))
    assert not read("c.xyz", xyz("OCO", [[-1.16, 0, 0], [0, 0, 0], [1.16, 0, 0]])).topology.united_atom
    assert read("c.xyz", xyz(["CH3", "CH2", "CH2", "O"])).topology.united_atom


def test_bond_orders(read):
    for name, text in (("b.sdf", sdf("121")), ("b.mol2", mol2("121"))):
        topology = read(name, text, united_atom=True).topology
        assert topology.bond_orders.tolist() == [1, 2, 1]
        assert topology.masses[1] == pytest.approx(13.019)
    assert read("b.mol2", mol2(["1", "ar", "un"]), united_atom=True).topology.bond_orders.tolist() == [
        1,
        1.5,
        0,
    ]
    assert not read("b.xyz", xyz()).topology.bond_orders.any()


@pytest.mark.parametrize(
    "row", ["{id} 1 {type} 0.0 {xyz}", "{id} 1 {type} {xyz}", "{id} {type} 0.0 {xyz} 0 0 0"]
)
def test_lammps_styles_keep_every_digit(read, row):
    structure = read("b.lmp", lammps(row=row))
    assert_butane(structure)
    assert list(structure.topology.names) == SITES
    np.testing.assert_array_equal(structure.positions, BUTANE)


@pytest.mark.parametrize("masses", [(15.0, 14.0), (15.03, 14.03), (15.2507, 14.1707), (12.011, 12.011)])
def test_lammps_masses_of_carbon(read, masses):
    topology = read("b.lmp", lammps(masses)).topology
    assert topology.elements == ("C",) * 4
    np.testing.assert_allclose(topology.masses, MASSES, atol=0.25)


def test_beads_get_only_the_bonds_in_the_file(read):
    structure = read("b.lmp", lammps((1.0, 1.0), positions=BUTANE / 3))
    assert (structure.topology.names, structure.topology.elements) == (("B",) * 4, ("C",) * 4)
    assert bonds_of(structure) == CHAIN
    with pytest.raises(InputError, match="beads"):
        read("b.pdb", pdb(["B"] * 4))


def test_psf_with_coordinates(read, tmp_path):
    with pytest.raises(InputError, match="no coordinates"):
        read("b.psf", PSF)
    assert_butane(read("other.xyz", xyz(), topology=tmp_path / "b.psf"))
    read("b.pdb", pdb())
    assert_butane(read("b.psf", PSF.replace("SYS", "   ")))
    assert read("b.psf", PSF).topology.names == ("C1", "C2", "C3", "C4")
    with pytest.raises(InputError, match="cut off"):
        read("b.psf", PSF[:-18])
    with pytest.raises(InputError, match=r"4 atoms.* 5"):
        read("other.xyz", xyz(["C"] * 5, zigzag(5)), topology=tmp_path / "b.pdb")


def test_choosing_a_frame(read, tmp_path):
    text = "".join(xyz(positions=BUTANE + shift) for shift in range(3))
    for frame, shift in ((-1, 2), (0, 0), (1, 1), (-3, 0)):
        np.testing.assert_allclose(read("b.xyz", text, frame=frame).positions, BUTANE + shift)
    for frame in (3, -4):
        with pytest.raises(InputError, match="out of range"):
            read("b.xyz", text, frame=frame)
    assert read_trajectory(tmp_path / "b.xyz").positions.shape == (3, 4, 3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("b.xyz", "", "empty"),
        ("b.pdb", "\n\n", "no atoms"),
        ("b.docx", "text", "unknown format"),
        ("b.pdb", "\0\0\1\2" * 50, "not a text file"),
        ("b.dcd", "text" * 50, "not a DCD"),
        ("b.xtc", "text" * 50, "damaged"),
        ("b.traj", "text" * 50, "not an ASE trajectory"),
        ("b.xyz", xyz(positions=BUTANE * [1, np.nan, 1]), "NaN"),
        ("b.xyz", xyz(positions=BUTANE[[0, 1, 2, 1]]), "coincident"),
        ("b.xyz", xyz("CC", [[0, 1, 1], [9, 1, 1]], lattice(9 * np.eye(3))), "coincident"),
        ("b.xyz", xyz(positions=BUTANE / 10), "angstrom"),
        ("b.xyz", xyz().replace(".", ","), "with a point"),
        ("b.xyz", xyz("CCCQ"), "element of atom 3"),
        ("b.xyz", f"{MAX_ATOMS + 1}\n\n", "limit"),
        ("b.gro", f"title\n{MAX_ATOMS + 1}\n", "limit"),
        ("b.data", f"title\n{MAX_ATOMS + 1} atoms\n", "limit"),
        ("b.xyz", xyz("C" * (MAX_MOLECULE_ATOMS + 1), zigzag(MAX_MOLECULE_ATOMS + 1)), "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_name_the_cause(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_structure(tmp_path / "b.pdb")


def test_the_examples():
    assert read_structure(ROOT / "data/2-methylpropane.pdb").topology.neighbours[0] == [1, 2, 3]
    assert read_structure(ROOT / "data/2,2-dimethylpropane.xyz").topology.names == ("C", *["CH3"] * 4)
    assert read_structure(ROOT / "data/dodecane-pinned.extxyz").fixed == (0, 1, 10, 11)
    butane = read_structure(ROOT / "data/butane-all-atom.xyz").topology
    assert (butane.united_atom, len(butane.bonds)) == (False, 13)


@pytest.mark.parametrize("suffix", ["pdb", "gro", "mol2", "lammps"])
def test_published_pentane_boxes(suffix):
    path = ROOT.parent / "shared" / "structures" / f"pentane300.{suffix}"
    if not path.exists():
        pytest.skip("the published structures are not here")
    structure = read_structure(path)
    assert [len(atoms) for atoms in structure.topology.molecules] == [5] * 300
    assert set(structure.topology.elements) == {"C"}
    np.testing.assert_allclose(structure.topology.masses, [14.027, 14.027, 14.027, 15.035, 15.035] * 300)
    np.testing.assert_allclose(structure.cell, 40.55 * np.eye(3), rtol=1e-15)
    first, second = structure.positions[structure.topology.bonds.T]
    np.testing.assert_allclose(np.linalg.norm(first - second, axis=1), [1.54] * 1200, atol=0.002)
