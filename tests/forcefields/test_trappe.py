"""The built-in families, against energies that are written out by hand."""

import numpy as np
import pytest
from checks import ROOT

import tmcmol
from tmcmol import InputError, Notice, molecule
from tmcmol.systems import geometry
from tmcmol.units import BOLTZMANN, COULOMB

CH3, CH2, NONE = (3.75, 98), (3.95, 46), (0, 0)
# The sites' sigma, epsilon and charge, the rigid lengths, the bends' k and angle, and the torsions' c.
MODELS = {
    "ethanol": (
        [(*CH2, 0.265), (*CH3, 0), (3.02, 93, -0.7), (*NONE, 0.435)],
        {(0, 1): 1.54, (0, 2): 1.43, (2, 3): 0.945},
        {(1, 0, 2): (50400, 109.47), (0, 2, 3): (55400, 108.5)},
        {(1, 0, 2, 3): (0, 209.82, -29.17, 187.93)},
    ),
    "ethyl methyl ether": (
        [(2.8, 55, -0.5), (*CH2, 0.25), (*CH3, 0), (*CH3, 0.25)],
        {(0, 1): 1.41, (1, 2): 1.54, (0, 3): 1.41},
        {(0, 1, 2): (50300, 112), (1, 0, 3): (60400, 112)},
        {(2, 1, 0, 3): (0, 725.35, -163.75, 558.2)},
    ),
    "butanone": (
        [(*CH3, 0), (3.82, 40, 0.424), (*CH2, 0), (*CH3, 0), (3.05, 79, -0.424)],
        {(0, 1): 1.52, (1, 2): 1.52, (2, 3): 1.54, (1, 4): 1.229},
        {
            (0, 1, 2): (62500, 117.2),
            (0, 1, 4): (62500, 121.4),
            (2, 1, 4): (62500, 121.4),
            (1, 2, 3): (62500, 114),
        },
        {(3, 2, 1, 4): (2035.58, -736.9, 57.84, -293.23), (3, 2, 1, 0): (-17.26, 752.6, 14.89, 282.1)},
    ),
    "1-butene": (
        [(3.675, 85, 0), (3.73, 47, 0), (*CH2, 0), (*CH3, 0)],
        {(0, 1): 1.33, (1, 2): 1.54, (2, 3): 1.54},
        {(0, 1, 2): (70420, 119.7), (1, 2, 3): (62500, 114)},
        {(0, 1, 2, 3): (688.5, 86.36, -109.77, -282.24)},
    ),
    "CO2": ([(3.05, 79, -0.35), (2.8, 27, 0.7), (3.05, 79, -0.35)], {(0, 1): 1.16, (0, 2): 2.32}, {}, {}),
    "N2": ([(3.31, 36, -0.482)] * 2 + [(*NONE, 0.964)], {(0, 1): 1.1, (0, 2): 0.55, (1, 2): 0.55}, {}, {}),
    "benzene": (
        [(3.695, 50.5, 0)] * 6,
        {(0, 1): 1.4, (0, 2): 1.4 * 3**0.5, (0, 3): 2.8, (1, 4): 2.8},
        {},
        {},
    ),
}


def bent(system):
    simulation = tmcmol.Simulation(system, 900, seed=1)
    simulation.run(50)
    return simulation.system


@pytest.mark.parametrize("name", MODELS)
def test_a_family_has_its_parameters(name):
    (sites, bonds, bends, torsions), system = MODELS[name], bent(molecule(name))
    potential, x = system.potential, system.positions
    found = np.column_stack([potential.sigma, potential.epsilon / BOLTZMANN, potential.charges])
    assert found == pytest.approx(np.array(sites))
    assert geometry.lengths(x, np.array(list(bonds))) == pytest.approx(list(bonds.values()), abs=1e-9)
    expected = 0.0
    for atoms, (k, angle) in bends.items():
        expected += k / 2 * (geometry.angles(x, np.array([atoms]))[0] - np.radians(angle)) ** 2
    for atoms, c in torsions.items():
        (phi,) = geometry.dihedrals(x, np.array([atoms]))
        expected += np.dot(c, [1, 1 + np.cos(phi), 1 - np.cos(2 * phi), 1 + np.cos(3 * phi)])
    assert tmcmol.energy(system)["total"] / BOLTZMANN == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("isomer, depth, rest", [("cis", 12400, 0), ("trans", 13400, np.pi)])
def test_each_isomer_has_its_own_well(isomer, depth, rest):
    system = bent(molecule(f"{isomer}-2-butene"))
    (phi,) = geometry.dihedrals(system.positions, np.array([range(4)]))
    assert tmcmol.energy(system)["improper"] / BOLTZMANN == pytest.approx(depth * (abs(phi) - rest) ** 2)
    assert abs(abs(phi) - rest) < 1


def test_both_isomers_can_be_read_from_one_file(tmp_path):
    box = tmcmol.pack(["cis-2-butene", "trans-2-butene"], [3, 3], cell=30.0)
    read = tmcmol.from_ase(tmcmol.to_ase(box), forcefield="trappe-ua")
    assert read.potential.terms["improper"].parameters[:, 1].tolist() == [0] * 3 + [np.pi] * 3


def test_charges_three_bonds_apart_count_half():
    pytest.importorskip("rdkit")
    system = bent(molecule("COCCOC"))
    charges, expected = system.potential.charges, 0
    for first, second in zip(*np.triu_indices(6, 3), strict=True):
        distance = np.linalg.norm(system.positions[first] - system.positions[second])
        expected += charges[first] * charges[second] / distance / (2 if second - first == 3 else 1)
    assert tmcmol.energy(system)["coulomb"] == pytest.approx(COULOMB * expected)


@pytest.mark.parametrize(
    "names",
    [
        ("isopropanol", "propan-2-ol", "2-Propanol", "CC(O)C"),
        ("tert-butanol", "2-methylpropan-2-ol", "CC(C)(C)O"),
        ("isopentanol", "3-methyl-1-butanol"),
        ("CH4", "methane"),
        ("n-pentanol", "1-pentanol", "CCCCCO"),
        ("cis-2-pentene", "(Z)-pent-2-ene", "C/C=C\\CC"),
        ("isobutene", "2-methylpropene", "C=C(C)C"),
        ("MTBE", "tert-butyl methyl ether", "COC(C)(C)C"),
        ("diethyl ether", "CCOCC"),
        ("acetone", "2-propanone", "CC(=O)C"),
        ("benzene", "c1ccccc1", "C1=CC=CC=C1"),
        ("water", "H2O", "O"),
        ("CO2", "carbon dioxide", "O=C=O"),
        ("N2", "nitrogen", "N#N"),
    ],
    ids=lambda names: names[0],
)
def test_names_and_smiles_give_one_model(names):
    pytest.importorskip("rdkit")

    def parameters(system):
        potential = system.potential
        sites = np.column_stack(
            [potential.sigma, potential.epsilon, potential.charges, system.topology.masses]
        )
        rows = [sites, *(terms.parameters for terms in potential.terms.values())]
        return [sorted(map(tuple, each.round(4).tolist())) for each in rows], potential.cutoff

    first, *others = (molecule(name) for name in names)
    assert all(parameters(other) == parameters(first) for other in others)
    assert first.potential.charges.sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "name, cause",
    [
        ("2-butanol", "no CHo-CH2 torsion"),
        ("OCCO", "no CH2o-CH2o torsion"),
        ("C=CC=C", "no CH=-CH= bond"),
        ("CC=O", "no site type for atom 1"),
        ("Cc1ccccc1", "no site type"),
        ("C1CCC=CC1", "no CH2-CHar bond"),
        ("C1CCOC1", "in a ring"),
        ("COCOC", "no site type"),
        ("[CH2+]C", "no default energy"),
        ("[OH-]", "an ion or a radical"),
        ("5-propanol", "no place 5"),
        ("cis-propene", "no cis and trans forms"),
        ("2,2-dimethyl-2-propanol", "more than four bonds"),
    ],
)
def test_what_trappe_lacks_is_refused(name, cause):
    pytest.importorskip("rdkit")
    with pytest.raises(InputError, match=cause):
        molecule(name)


def test_an_unpublished_torsion_has_a_stand_in():
    with pytest.warns(Notice, match="no CH-C or C-C torsion was published"):
        system = molecule("2,2,3,3-tetramethylbutane")
    assert system.potential.terms["torsion"].parameters[:, 5] == pytest.approx([461.29 * BOLTZMANN] * 9)


def test_only_the_rings_force_field_changes_a_ring():
    def sizes(name, forcefield):
        return set(molecule(name, forcefield=forcefield).potential.sigma.tolist())

    assert sizes("cyclohexane", None) == sizes("cyclohexane", "trappe-ua") == {3.95}
    assert sizes("cyclohexane", "trappe-ua-rings") == {3.91}
    assert sizes("cycloheptane", "trappe-ua-rings") == {3.95}


@pytest.mark.parametrize("name", ["N2", "ethanol", "benzene", "cis-2-butene", "acetone", "water"])
@pytest.mark.parametrize("extension", ["pdb", "extxyz", "gro"])
def test_a_trajectory_reads_back_as_the_same_model(name, extension, tmp_path):
    box, path = tmcmol.pack(name, 3, cell=20.0, cutoff=9), tmp_path / f"box.{extension}"
    tmcmol.Simulation(box, moves=[tmcmol.Translate()], seed=1, warmup=0).run(2, trajectory=path, interval=1)
    read = tmcmol.read(path, forcefield="trappe-ua", cutoff=9)
    for column in ("sigma", "charges"):
        assert sorted(getattr(read.potential, column)) == sorted(getattr(box.potential, column))


def test_a_massless_site_of_three_atoms(tmp_path):
    system = molecule("water", forcefield=ROOT / "tests" / "stored" / "v2-rigid.toml")
    oxygen, first, second, site = system.positions
    assert site == pytest.approx(0.8 * oxygen + 0.1 * (first + second))
    assert system.topology.masses[3] == 0 and system.potential.charges.tolist() == [0, 0.5, 0.5, -1]
    assert tmcmol.energy(system)["total"] == 0
    assert tmcmol.energy(bent(system))["total"] == 0


@pytest.mark.parametrize(
    "old, new, cause",
    [
        (
            'form = "rigid", length = 0.96',
            'form = "harmonic", k = 1.0, length = 0.96',
            "needs both its bonds",
        ),
        (
            'form = "rigid", angle = 104.5',
            'form = "harmonic", k = 1.0, angle = 104.5',
            "massless site M needs",
        ),
        ("angle = 104.5", "angle = 0.0", "above 0"),
        ("[0.1, 0.8, 0.1]", "[0.1, 0.7, 0.1]", "add up to 1"),
        ('next_to = "O"', 'next_to = "Q"', "no site has the type 'Q'"),
        ('any = ["O", "H"]', 'any = "O"', "must be a list of site types"),
        ("version = 2", "version = 1", "needs 'version = 2'"),
        ("1e-4", "1.0", "ewald_accuracy must be"),
    ],
)
def test_a_faulty_rigid_model_is_refused(old, new, cause, tmp_path):
    text = (ROOT / "tests" / "stored" / "v2-rigid.toml").read_text()
    assert old in text
    (path := tmp_path / "model.toml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        molecule("water", forcefield=path)


def test_a_massless_site_keeps_its_owners_share_of_a_pair(tmp_path):
    """A charge on a site that all but coincides with the oxygen has the energy of one on the oxygen."""
    pytest.importorskip("rdkit")
    plain = """
    version = 2
    extends = "trappe-ua"
    energy_unit = "K"
    bends = [{ types = ["alpha", "Oe", "alpha"], form = "rigid", angle = 112.0 }]
    """
    moved = """
    sites = [{ type = "Oe", element = "O", bonded_to = ["C", "C"], sigma = 2.8, epsilon = 55.0 }]
    massless_sites = [
        { type = "L", types = ["CH3o", "Oe", "CH2o"], weights = [0.001, 0.998, 0.001], charge = -0.5 },
    ]
    """
    energies = []
    for number, text in enumerate((plain, plain + moved)):
        (path := tmp_path / f"{number}.toml").write_text(text)
        energies.append(tmcmol.energy(molecule("COCCOC", forcefield=path))["coulomb"])
    assert energies[1] == pytest.approx(energies[0], abs=2e-3)


def test_pins_count_a_files_massless_sites(tmp_path):
    box, path = tmcmol.pack("N2", 3, cell=20.0, cutoff=9), tmp_path / "box.pdb"
    tmcmol.Simulation(box, moves=[tmcmol.Translate()], seed=1, warmup=0).run(1, trajectory=path, interval=1)
    for options in ({"fixed": [3, 4, 5]}, {"free": [0, 1, 2, 6, 7, 8]}):
        assert sorted(tmcmol.read(path, forcefield="trappe-ua", cutoff=9, **options).fixed) == [2, 3, 7]


@pytest.mark.parametrize("name", ["isopentene", "squalene", "methylbutanol", "ethol", "hexone", "butanene"])
def test_a_name_that_might_mean_another_molecule_is_unknown(name):
    with pytest.raises(InputError, match="unknown molecule"):
        molecule(name)


def test_smiles_that_looks_like_a_formula_gets_a_notice():
    pytest.importorskip("rdkit")
    with pytest.warns(Notice, match="CO is read as SMILES"):
        assert len(molecule("CO")) == 3
