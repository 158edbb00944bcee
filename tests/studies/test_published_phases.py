"""Adsorption and coexistence against published figures. `pytest -s` shows ours."""

import ase.io
import numpy as np
import pytest
from checks import REFERENCE, ROOT, Mean, assert_agrees, independent_mean
from scipy.ndimage import map_coordinates, spline_filter
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import erfc

import tmcmol
from tmcmol.units import BOLTZMANN, COULOMB, G_PER_CM3, KJ_PER_MOL, PASCAL

pytestmark = pytest.mark.long

ADSORPTION, COEXISTENCE = REFERENCE["adsorption"], REFERENCE["coexistence"]
IN_MFI = {"forcefield": ROOT / "data" / "alkanes-in-silica.toml", "seed": 1, "seconds": 2000}
SIGMA, EPSILON = 3.73, 148.0  # TraPPE's methane is a Lennard-Jones fluid


@pytest.mark.parametrize("temperature, ess", [("300", 1e6), ("573", 20_000)])
def test_henry_coefficients_in_mfi(temperature, ess, mfi):
    known = ADSORPTION["henry"][temperature]
    found = tmcmol.adsorb(mfi, list(known), float(temperature), ess=ess, **IN_MFI)
    print(found)
    for name, pair in known.items():
        assert_agrees(found.henry[name], Mean(*pair), name)
        assert name != "methane" or found.henry[name].mean == pytest.approx(pair[0], rel=2e-3)


def as_raspa_samples(loading, found):
    """RASPA looks once a cycle of max(20, N) moves, so it sees each N that much more seldom."""
    cells = np.prod(found.host.repeats)
    counts = cells * (loading.mean + loading.spread * (steps := np.linspace(-5, 5, 201)))
    return Mean(
        np.average(counts, weights=np.exp(-(steps**2) / 2) / np.maximum(counts, 20)) / cells, loading.error
    )


@pytest.mark.parametrize("host", ADSORPTION["CO2"])
def test_co2_in_a_charged_host(host, request):
    known, path = ADSORPTION["CO2"][host], request.getfixturevalue(host)
    options = {
        "forcefield": ROOT / "data" / known["model"],
        "ess": 3000 if host == "mfi" else 500,
        "seconds": 2000,
    }
    found = tmcmol.adsorb(
        path, "CO2", known["temperature_K"], fugacity_Pa=known["fugacity_Pa"], seed=1, **options
    )
    loading = as_raspa_samples(found.points[0].per_cell["CO2"], found)
    print(found, f"\nas RASPA samples: {loading.mean:.4f}")
    assert_agrees(loading, Mean(*known["per_cell"]))
    if "enthalpy" in known:
        assert_agrees(found.points[0].enthalpy, Mean(*known["enthalpy"]))


@pytest.mark.parametrize("known", ADSORPTION["per_cell"], ids=lambda known: "+".join(known["guests"]))
def test_loadings_in_mfi(known, mfi):
    guests = known["guests"]
    fugacity, ess = known["fugacity_each_Pa"] * len(guests), 5000 if "methane" in guests else 800
    found = tmcmol.adsorb(mfi, list(guests), known["temperature_K"], fugacity_Pa=fugacity, ess=ess, **IN_MFI)
    print(found.summary(verbose=True))
    for name, pair in guests.items():
        loading = found.points[0].per_cell[name]
        loading = as_raspa_samples(loading, found) if len(guests) == 1 else loading
        print(f"{name}, to compare: {loading.mean:.4f}")
        assert_agrees(loading, Mean(*pair), name)
    if "enthalpy" in known:
        assert_agrees(found.points[0].enthalpy, Mean(*known["enthalpy"]))


def assert_phases(point, liquid, vapour, pressure):
    assert not point.doubts
    assert point.liquid_density.mean == pytest.approx(liquid, rel=0.01)
    assert point.vapour_density.mean == pytest.approx(vapour, rel=0.04)
    assert point.pressure.mean == pytest.approx(pressure, rel=0.04)


def test_lennard_jones():
    reduced, known = (1.0, 1.1), COEXISTENCE["lennard-jones"]
    temperatures = [EPSILON * each for each in reduced]
    found = tmcmol.coexist("methane", temperatures, cutoff=3 * SIGMA, steps=45_000_000, seed=1)
    print(found)
    density = tmcmol.molecule("methane").topology.masses[0] / G_PER_CM3 / SIGMA**3
    for temperature, point in zip(reduced, found.points, strict=True):
        liquid, vapour, pressure = known[str(temperature)]
        assert_phases(
            point, liquid * density, vapour * density, pressure * EPSILON * BOLTZMANN / SIGMA**3 / PASCAL
        )


@pytest.mark.parametrize("name", ["2-methylpropane", "2,2-dimethylpropane"])
def test_the_papers_molecules(name):
    found = tmcmol.coexist(name, 330, cutoff=10, steps=6_000_000, seed=1)
    print(found)
    liquid, vapour, bar, enthalpy = COEXISTENCE[name]["330"]
    assert_phases(found.points[0], liquid, vapour, 1e5 * bar)
    assert found.points[0].enthalpy.mean == pytest.approx(enthalpy, rel=0.02)


def test_co2s_coexistence():
    found = tmcmol.coexist(
        "CO2", 240, count=300, forcefield=ROOT / "data" / "co2-in-silica.toml", steps=12_000_000, seed=1
    )
    print(found)
    (point,), (liquid, vapour) = found.points, COEXISTENCE["CO2"]["240"]
    assert_agrees(Mean(point.liquid_density.mean, point.liquid_density.error), Mean(*liquid))
    assert_agrees(Mean(point.vapour_density.mean, point.vapour_density.error), Mean(*vapour))
    assert not point.doubts and point.liquid_density.error < 0.005 and point.vapour_density.error < 0.002


def test_cyclohexanes_own_parameters():
    found = tmcmol.coexist(
        "cyclohexane", 430, forcefield="trappe-ua-rings", cutoff=10, count=150, steps=5_000_000, seed=1
    )
    print(found)
    (point,), (liquid, vapour, _, enthalpy) = found.points, COEXISTENCE["cyclohexane"]["430"]
    assert point.liquid_density.mean == pytest.approx(liquid, rel=0.01)
    assert_agrees(Mean(point.vapour_density.mean, point.vapour_density.error), vapour)
    assert point.enthalpy.mean == pytest.approx(enthalpy, rel=0.02)


@pytest.mark.parametrize("name, count, steps", [("water", 300, 24_000_000), ("benzene", 400, 6_000_000)])
def test_a_rigid_liquids_density(name, count, steps):
    """Water's box is smaller than the published one, whose density settles too slowly for a test."""
    known = REFERENCE["liquid_densities"][name]
    box = tmcmol.pack(name, count, density=known["density"])
    conditions = {"pressure_Pa": known["pressure_Pa"], "warmup": steps // 20, "seed": 1}
    result = tmcmol.Simulation(box, known["temperature_K"], **conditions).run(steps)
    print(result)
    assert result.observables["density"].mean == pytest.approx(known["density"], abs=0.003)
    assert result.observables["density"].error < 0.002


def test_argon_in_cu_btc_under_uff_follows_quadrature(cu_btc):
    """UFF's figures are here as its paper has them: the minimum's place, and its depth in kcal/mol."""
    uff = {"Cu": (3.495, 0.005), "O": (3.5, 0.06), "C": (3.851, 0.105), "H": (2.886, 0.044)}
    host, thermal = ase.io.read(cu_btc), 298 * BOLTZMANN
    # The crystal has mirrors through the middle of its cell, and its faces are centred.
    points = (np.indices((60, 30, 30)).reshape(3, -1).T + 0.5) / 120 @ host.cell.array
    images, energies = host.repeat(3), np.zeros(len(points))
    for element, (distance, depth) in uff.items():
        sigma, epsilon = (
            (distance / 2 ** (1 / 6) + 3.4) / 2,
            (depth * 4.184 * KJ_PER_MOL * 119.8 * BOLTZMANN) ** 0.5,
        )
        own = images.positions[images.symbols == element] - host.cell.array.sum(axis=0)
        pairs = KDTree(points).sparse_distance_matrix(KDTree(own), 14, output_type="ndarray")
        sixths, last = (sigma / pairs["v"]) ** 6, (sigma / 14) ** 3
        energies += np.bincount(pairs["i"], 4 * epsilon * sixths * (sixths - 1), len(points))
        energies += (
            16 * np.pi * epsilon * sigma**3 * (last**3 / 9 - last / 3) * len(own) / images.get_volume()
        )
    factors = np.exp(-energies / thermal)
    henry = factors.mean() * host.get_volume() * PASCAL / thermal * 1e3 / host.get_masses().sum()
    with pytest.warns(tmcmol.Notice, match="UFF"):
        found = tmcmol.adsorb(cu_btc, "argon", 298, blocking=False, seed=1)
    print(found, henry)
    assert_agrees(found.henry["argon"], Mean(henry, 1e-3 * henry))
    assert_agrees(
        found.enthalpy["argon"], Mean((factors @ energies / factors.sum() - thermal) / KJ_PER_MOL, 0.005)
    )


def test_a_mixture_in_irmof_1_follows_raspa(tmp_path):
    """The structure is that of M. Eddaoudi et al., Science 295, 469 (2002)."""
    sites = ["Zn1 .2934 .2066 .2066", "O1 .25 .25 .25", "O2 .2819 .2181 .134", "C1 .25 .25 .1113"]
    sites += ["C2 .25 .25 .0538", "C3 .2829 .2171 .0269", "H1 .3049 .1951 .0448"]
    lines = [
        "data_a",
        *(f"_cell_length_{axis} 25.832" for axis in "abc"),
        "_symmetry_space_group_name_H-M 'F m -3 m'",
    ]
    lines += [f"_cell_angle_{name} 90" for name in ("alpha", "beta", "gamma")]
    lines += ["loop_", *(f"_atom_site_{name}" for name in ("label", "fract_x", "fract_y", "fract_z")), *sites]
    (tmp_path / "a.cif").write_text("\n".join(lines))
    fugacities, model = np.array([237_588, 734_259]), ROOT / "data" / "irmof-1.toml"
    gas = {"fugacity_Pa": fugacities.sum(), "fractions": fugacities / fugacities.sum()}
    found = tmcmol.adsorb(
        tmp_path / "a.cif", ["CO2", "methane"], 300, forcefield=model, ess=4000, seed=1, **gas
    )
    (point,) = found.points
    print(found, point.gas_pressure, point.excess_per_cell)
    assert point.gas_pressure == pytest.approx(1e6, rel=1e-3)
    total = sum(each.mean for each in point.per_cell.values())
    for name, (count, error, excess, heat, heat_error) in {
        "CO2": (14.98, 0.047, 14.11, -15.80, 0.054),
        "methane": (19.62, 0.065, 17.02, -11.58, 0.029),
    }.items():
        own = point.per_cell[name]
        assert_agrees(
            Mean(own.mean - own.spread**2 / total, own.error), Mean(count, error), name
        )  # as RASPA samples
        in_the_pores = (own.mean - point.excess_per_cell[name].mean) * 0.81 / found.host.void_fraction
        assert in_the_pores == pytest.approx(count - excess, rel=0.015)
        assert_agrees(point.enthalpies[name], Mean(heat, heat_error), name)


def test_argon_fills_a_cold_cage(tmp_path):
    """Plain uniform insertion gives 15.1(1) per cell."""
    cage = ROOT / "tests" / "inputs" / "cage.cif"
    model = tmp_path / "a.toml"
    model.write_text(
        'version = 2\nextends = "trappe-zeo"\nenergy_unit = "K"\n'
        "[pairs]\ncutoff = 11.9\ntail_correction = false"
    )
    found = tmcmol.adsorb(cage, "argon", 87, fugacity_Pa=1000, forcefield=model, blocking=False, seed=1)
    assert_agrees(found.points[0].per_cell["argon"], Mean(15.1, 0.1))


def test_water_in_a_sodium_cage_follows_quadrature():
    """Its wells are 26 kT deep, and a few degrees wide. The host's potentials come from tables of our own."""
    cif, model = (ROOT / "tests" / "inputs" / f"cage-sodium.{suffix}" for suffix in ("cif", "toml"))
    host, water, thermal = ase.io.read(cif), tmcmol.molecule("water"), 298 * BOLTZMANN
    edge, nodes, rng = host.cell[0, 0], 96, np.random.default_rng(0)
    sites = {"Si": (2.3, 22.0, 1.5), "O": (3.3, 53.0, -11 / 12), "Na": (2.658, 15.1, 1.0)}
    sigmas, depths, charges = np.array([sites[symbol] for symbol in host.symbols]).T
    oxygen = int(water.potential.epsilon.argmax())
    sigmas = (sigmas + water.potential.sigma[oxygen]) / 2
    depths = (depths * BOLTZMANN * water.potential.epsilon[oxygen]) ** 0.5

    # The crystal has mirrors through the middle of its cell, so an octant is enough.
    points = np.indices((nodes // 2 + 1,) * 3).reshape(3, -1).T * edge / nodes
    images, alpha = host.repeat(3).positions - edge, 0.4
    dispersion, potential = np.zeros((2, len(points)))
    for position, sigma, depth, charge in zip(images, *np.tile([sigmas, depths, charges], 27), strict=True):
        if (abs(position - edge / 4) - edge / 4).clip(0).dot(np.ones(3)) < 11.9 * 3**0.5:
            r = np.linalg.norm(points - position, axis=1).clip(0.7)
            dispersion += np.where(r < 11.9, 4 * depth * ((sigma / r) ** 12 - (sigma / r) ** 6), 0)
            potential += charge * erfc(alpha * r) / r
    waves = 2 * np.pi / edge * (np.indices((13,) * 3).reshape(3, -1).T - 6)
    squares = np.where(waves.any(axis=1), (waves**2).sum(axis=1), np.inf)
    amplitudes = np.cos(waves @ host.positions.T) @ charges * np.exp(-squares / (2 * alpha) ** 2) / squares
    for wave, amplitude in zip(waves, 4 * np.pi / edge**3 * amplitudes, strict=True):
        potential += amplitude * np.cos(points @ wave) if abs(amplitude) > 1e-8 else 0
    table = spline_filter(COULOMB * potential.reshape((nodes // 2 + 1,) * 3), mode="mirror")
    last = (sigmas / 11.9) ** 3
    tail = (16 * np.pi * depths * sigmas**3 * (last**3 / 9 - last / 3)).sum() / edge**3

    is_open = dispersion < 20 * thermal
    centres, arms = points[is_open], water.positions - water.positions[oxygen]
    shares = 0.5 ** np.isclose(centres % (edge / 2), 0).sum(axis=1) / (nodes // 2) ** 3
    means = []
    for turn in Rotation.random(4000, rng):
        places = (centres[:, None] + turn.apply(arms)).T * nodes / edge
        coulomb = water.potential.charges @ map_coordinates(table, places, mode="mirror", prefilter=False)
        means.append(shares @ np.exp(-(coulomb + dispersion[is_open] + tail) / thermal))
    mean, error = independent_mean(
        np.array(means) * edge**3 * PASCAL / thermal * 1e3 / host.get_masses().sum()
    )
    found = tmcmol.adsorb(cif, "water", 298, forcefield=model, blocking=False, ess=10_000, seed=1)
    print(found, mean, error)
    assert_agrees(found.henry["water"], Mean(mean, error))
    assert error < 0.04 * mean
