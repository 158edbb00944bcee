"""`adsorb` and `coexist` as users meet them: input, output, files and checkpoints."""

import json
import shutil
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import ase.io
import numpy as np
import pytest
from checks import REFERENCE, ROOT
from small_hosts import forcefield, sparse_host

import tmcmol
from tmcmol import AlgorithmA, Estimate, InputError, Notice
from tmcmol.builders.boxes.frameworks import framework
from tmcmol.cli import main
from tmcmol.forcefields.forcefield_file import load_forcefield
from tmcmol.planning.pockets import closed_pockets
from tmcmol.studies.critical_point import fit_critical_point
from tmcmol.studies.equation_of_state import fugacities

STORED = ROOT / "tests" / "stored"
CIF = """data_host
_cell_length_a 7.0
_cell_length_b 7.5
_cell_length_c 8.0
_cell_angle_alpha 90
_cell_angle_beta 100
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'P -1'
_symmetry_Int_Tables_number 2
loop_
_symmetry_equiv_pos_as_xyz
 'x,y,z'
 '-x,-y,-z'
loop_
_atom_site_type_symbol
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Si Si1 0.0 0.0 0.0 1.0
O Oa 0.2 0.05(1) 0.0 1.0
O Ob 0.0 0.2 0.05 1.0
"""
SMALL_LIQUID = {"cutoff": 6.0, "count": 60, "seed": 1}


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("host.cif").write_text(CIF)

    def call(line, code=0):
        found, (out, err) = main(line.split()), capfd.readouterr()
        assert found == code, err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line and not code else out + err

    return call


@pytest.mark.parametrize("encoding, line_end", [("ascii", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_cif_is_expanded_and_keeps_its_labels(encoding, line_end, tmp_path):
    (tmp_path / "host.CIF").write_text(CIF, encoding, newline=line_end)
    model = tmp_path / "model.toml"
    model.write_text(
        'version = 2\nextends = "trappe-ua"\nenergy_unit = "K"\nsites = ['
        '{ type = "O", element = "O", sigma = 3.0, epsilon = 50.0 },'
        '{ type = "Si", sigma = 2.0, epsilon = 20.0 },'
        '{ type = "special", name = "Ob", sigma = 3.5, epsilon = 70.0 }]'
    )
    host = framework(tmp_path / "host.CIF", load_forcefield(model))
    assert host.labels == ("Si1", "Oa", "Oa", "Ob", "Ob") and host.formula == "Si1 O4"
    assert host.types == ("Si", "O", "O", "special", "special")
    assert host.density == pytest.approx(92.08 * 1.66054 / (420 * np.sin(np.radians(100))), rel=1e-3)


def test_henry_coefficients_need_no_force_field(cli):
    found = cli("adsorb host.cif methane CC --temperature 400 --ess 300 --seed 1 --json --plot henry.png")
    assert list(found["henry"]) == list(found["enthalpy"]) == ["methane", "CC"] and "points" not in found
    assert 0 < found["henry"]["methane"]["mean"] < found["henry"]["CC"]["mean"] and found["reliable"]
    assert found["host"]["repeats"] == [5, 4, 4] and found["cpu_seconds"] > 0 < found["setup_seconds"]
    assert Path("henry.png").stat().st_size > 10_000


def test_an_isotherm_with_its_files(cli):
    line = (
        "adsorb host.cif methane ethane --temperature 300 --pressure 1e5,3e5 --fractions 0.8,0.2 --cutoff 6"
    )
    files = " --output out.extxyz --interval 500 --checkpoint run.chk --seed 1"
    first = cli(f"{line}{files} --steps 1200 --json")
    assert first["equation_of_state"] == "Peng-Robinson" and 0.99e5 < first["points"][0]["fugacity"] < 1e5
    assert set(first["points"][1]) >= {"fugacity", "per_cell", "mol_per_kg", "enthalpy", "accepted_swaps"}
    assert "run.chk exists" in cli(f"{line}{files}", 2)
    with Path("out-1.extxyz").open("a") as file:
        file.write("17\na frame that a kill cut short")
    resumed = cli("resume run.chk --steps 1800 --json --plot isotherm.png")
    whole = cli(f"{line} --output whole.extxyz --interval 500 --seed 1 --steps 3000 --json")
    for one, other in zip(resumed["points"], whole["points"], strict=True):
        assert (one["per_cell"], one["enthalpy"]) == (other["per_cell"], other["enthalpy"])
    assert Path("out-1.extxyz").read_bytes() == Path("whole-1.extxyz").read_bytes()
    frames = ase.io.read("out-1.extxyz", ":")
    assert len(frames) == 6 and len({len(frame) for frame in frames}) > 1
    assert {(frame.arrays["molecule"] == 0).sum() for frame in frames} == {5 * 8}
    text = cli("resume run.chk --steps 10 --verbose")
    assert all(word in text for word in ("Si1 O4", "void fraction", "fugacity (Pa)", "identity swap"))
    Path("out-0.extxyz").write_text("another file")
    assert "has been replaced" in cli("resume run.chk --steps 10", 2)
    assert Path("out-0.extxyz").read_text() == "another file"


@pytest.mark.long
def test_replicas_are_pooled(tmp_path):
    options = {"fugacity_Pa": 1e6, "forcefield": forcefield(tmp_path), "steps": 20_000, "seed": 1}
    one, three = (
        tmcmol.adsorb(sparse_host(), "methane", 300, replicas=n, **options).points[0] for n in (1, 3)
    )
    alone, pooled = one.per_cell["methane"], three.per_cell["methane"]
    assert pooled.rhat < 1.01 and pooled.error < alone.error and pooled.mean != alone.mean
    assert three.accepted_swaps == pytest.approx(3 * one.accepted_swaps, rel=0.5)


@pytest.mark.long
def test_coexistence_with_its_files(cli):
    line = "coexist methane --temperature 140,150 --cutoff 6 --count 60 --seed 1 --interval 1000"
    cli(f"{line} --steps 2500 --output out.xyz --checkpoint run.chk")
    resumed = cli("resume run.chk --steps 1500 --json --plot curve.png")
    whole = cli(f"{line} --steps 4000 --output whole.xyz --json")
    names = ("temperature", "liquid_density", "vapour_density", "pressure", "enthalpy")
    for one, other in zip(resumed["points"], whole["points"], strict=True):
        assert [one[name] for name in names] == [other[name] for name in names]
        assert one["liquid_density"]["mean"] > 5 * one["vapour_density"]["mean"]
    liquid, vapour = (ase.io.read(f"out-0{ending}.xyz", ":") for ending in ("", "-vapour"))
    assert [len(a) + len(b) for a, b in zip(liquid, vapour, strict=True)] == [60] * 4
    assert Path("out-1-vapour.xyz").read_bytes() == Path("whole-1-vapour.xyz").read_bytes()


def test_merged_phases_and_an_empty_trajectory_are_reported(tmp_path):
    options = {"steps": 100_000, "trajectory": tmp_path / "a.xyz", "interval": 200_000}
    with pytest.warns(Notice, match="trajectory is empty"):
        (point,) = tmcmol.coexist("methane", 400, **options, **SMALL_LIQUID).points
    assert "the phases have merged" in point.doubts[0] and not point.liquid_density.reliable


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 7))])
def test_a_cold_liquid_gets_a_wide_vapour_box(seed, tmp_path):
    """Octane's vapour is 5,000 times thinner than its liquid, so a narrow box would stay empty."""
    options = {"count": 70, "cutoff": 10, "steps": 100, "trajectory": tmp_path / "a.extxyz", "interval": 100}
    tmcmol.coexist("octane", 300, seed=seed, **options)
    liquid, vapour = (ase.io.read(tmp_path / name).get_volume() for name in ("a.extxyz", "a-vapour.extxyz"))
    assert vapour > 50 * liquid


@pytest.mark.long
def test_the_vapour_may_be_empty(tmp_path):
    found = tmcmol.coexist(
        "methane", 45, steps=3000, trajectory=tmp_path / "a.xyz", interval=1000, **SMALL_LIQUID
    )
    assert found.points[0].vapour_density.mean == 0 and not found.reliable and "unreliable" in str(found)
    assert [len(frame) for frame in ase.io.read(tmp_path / "a-vapour.xyz", ":")] == [0, 0, 0]
    json.dumps(found.to_dict(), allow_nan=False)
    found.plot(tmp_path / "a.png")


@pytest.mark.parametrize(
    "line, cause",
    [
        ("adsorb host.cif methane", "--temperature"),
        ("adsorb nothing.cif methane --temperature 300", "no such file"),
        ("adsorb host.cif butane n-butane --temperature 300", "the same molecule"),
        ("adsorb host.cif methane --temperature 300 --fugacity 1 --pressure 1", "not allowed with"),
        ("adsorb host.cif methane --temperature 300 --fugacity 0", "--fugacity must be finite and positive"),
        ("adsorb host.cif methane --temperature 300 --fugacity 1 --fractions 1,1", "one fraction for each"),
        ("adsorb host.cif methane --temperature 300 --fractions 1", "need a fugacity"),
        ("adsorb host.cif methane --temperature 300 --output a.xyz", "leave no frames"),
        ("adsorb host.cif methane --temperature 300 --fugacity 1 --output a.dcd", ".extxyz"),
        ("adsorb host.cif methane --temperature 300 --method tmc-a", "Algorithm A"),
        (
            "adsorb host.cif methane --temperature 300 --forcefield trappe-ua",
            "host's Si1 (Si), Oa (O), Ob (O)",
        ),
        (
            "adsorb carbon.cif methane --temperature 300 --forcefield trappe-zeo",
            "no parameters for the host's Si1 (C)",
        ),
        ("adsorb partial.cif methane --temperature 300", "Ob has an occupancy of 0.5"),
        ("adsorb split.cif methane --temperature 300", "A apart"),
        ("adsorb cut.cif methane --temperature 300", "cut.cif"),
        ("adsorb lone.xyz methane --temperature 300", "no cell"),
        ("adsorb host.cif C1CC2CCC1C2 --temperature 300", "cannot be inserted"),
        ("adsorb host.cif methane --temperature 300 --pressure 1e300", "--pressure must be at most 1e+12 Pa"),
        ("adsorb host.cif methane --temperature 300 --pressure 1e11", "fugacity is past the limit"),
        ("adsorb host.cif methane --temperature 300 --cutoff 120", "--cutoff must be at most 40 A"),
        ("adsorb host.cif methane --temperature 1e-300", "--temperature must be at least 0.001 K"),
        ("adsorb host.cif C501 --temperature 300", "limit of 500"),
        ("coexist methane --temperature 100 --cutoff 120", "--cutoff must be at most 40 A"),
        ("run water --count 10 --cell 1e30", "at most 1e+07 A"),
        ("coexist methane --temperature 100 --count 20", "narrower than twice the cutoff"),
        ("coexist methane --temperature 100,-3", "--temperature must be"),
    ],
)
def test_bad_input_names_its_cause(cli, line, cause):
    Path("carbon.cif").write_text(CIF.replace("Si Si1", "C Si1"))
    Path("partial.cif").write_text(CIF.replace("0.05 1.0", "0.05 0.5"))
    Path("split.cif").write_text(CIF.replace("Ob 0.0 0.2 0.05", "Ob 0.21 0.05 0.03"))
    Path("cut.cif").write_text(CIF[:200])
    Path("lone.xyz").write_text("1\n\nO 0 0 0\n")
    assert cause in cli(line, 2)


def test_checkpoints_are_not_mistaken(tmp_path):
    with pytest.raises(InputError, match="resume_study"):
        tmcmol.Simulation.resume(STORED / "v2-adsorption.chk")
    with pytest.raises(InputError, match=r"Simulation\.resume"):
        tmcmol.resume_study(STORED / "v2-closure.chk")
    with pytest.raises(InputError, match="Algorithm A"):
        tmcmol.coexist("methane", 100, method=AlgorithmA())


@pytest.mark.parametrize(
    "file", ["v2-henry", "v2-adsorption", "v2-coexistence", "v2-annealed-guest", "v3-adsorption"]
)
def test_stored_studies_continue(file, tmp_path):
    name, path = file[3:], shutil.copy(STORED / f"{file}.chk", tmp_path)
    before, after = (tmcmol.resume_study(path, steps) for steps in (1, 5000))
    assert after.cpu_seconds > before.cpu_seconds > 0
    if name == "henry":
        assert after.henry["propane"].mean == pytest.approx(before.henry["propane"].mean, rel=0.1)
        assert after.henry["propane"].ess > before.henry["propane"].ess
    else:
        settings = [[(move.name, move.settings) for move in each.points[0].moves] for each in (before, after)]
        assert settings[0] == settings[1]
        attempts = [sum(move.attempts for move in each.points[0].moves) for each in (before, after)]
        assert attempts[1] == attempts[0] + 5000 > 5001
        assert name != "annealed-guest" or "annealed whole" in str(settings[0])


def isotherm(folder, **options):
    model, gas = forcefield(folder), {"fugacity_Pa": [1e5, 1e6], "seed": 1}
    return tmcmol.adsorb(sparse_host(), "methane", 300, forcefield=model, **gas, **options)


def test_a_study_has_series_and_takes_an_executor(tmp_path):
    with ThreadPoolExecutor(1) as executor:
        found = isotherm(tmp_path, steps=4000, executor=executor)
    for one, other in zip(found.points, isotherm(tmp_path, steps=4000).points, strict=True):
        assert one.per_cell == other.per_cell
        assert one.series["step"][-1] > 3000 and len({len(column) for column in one.series.values()}) == 1
    found.write_series(tmp_path / "series.csv")
    assert (tmp_path / "series.csv").read_text().startswith("fugacity,step,")


@pytest.mark.parametrize("steps", [10, 1200], ids=["before its first frame", "after it"])
def test_a_resume_touches_no_file_but_its_own(steps, tmp_path):
    files = {"trajectory": tmp_path / "o.extxyz", "checkpoint": tmp_path / "run.chk", "interval": 500}
    with warnings.catch_warnings(action="ignore", category=Notice):
        isotherm(tmp_path, steps=steps, **files)
    foreign = tmp_path / "o-1.extxyz"
    foreign.write_text("the only copy of something else")
    with pytest.raises(InputError, match="has been replaced"):
        tmcmol.resume_study(files["checkpoint"], 1000)
    tmcmol.resume_study(files["checkpoint"], 1000, trajectory=tmp_path / "new.extxyz", interval=500)
    assert len(ase.io.read(tmp_path / "new-1.extxyz", ":")) == 2
    assert foreign.read_text() == "the only copy of something else"


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_study_resumes_after_a_signal(number, cli):
    line = "adsorb host.cif ethane --temperature 300 --cutoff 6 --fugacity 1e4,1e5,1e6 --time 100 --seed 1"
    files = " --output out.xyz --interval 2000 --checkpoint run.chk"
    process = subprocess.Popen(
        [sys.executable, "-m", "tmcmol", *(line + files).split()], stderr=subprocess.PIPE
    )
    while not (Path("out-2.xyz").exists() and Path("out-2.xyz").stat().st_size > 50_000):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(number)
    assert process.wait(20) == (130 if number == signal.SIGINT else -9)
    cli("resume run.chk --steps 4000")
    for point in range(3):
        steps = [frame.info["step"] for frame in ase.io.read(f"out-{point}.xyz", ":")]
        assert steps == list(range(2000, steps[-1] + 1, 2000))


def test_fugacities_follow_raspa():
    methane, fractions = [tmcmol.molecule("methane")], np.ones(1)
    found, equation = fugacities(methane, fractions, [1e4, 1e5], 300)
    assert equation == "Peng-Robinson" and found.ravel() == pytest.approx([9997.82, 99782.9], rel=2e-6)
    twins = fugacities(2 * methane, np.array([0.3, 0.7]), [5e6], 300)[0]
    assert twins.sum() == pytest.approx(fugacities(methane, fractions, [5e6], 300)[0].sum())
    with pytest.warns(Notice, match="is a liquid"):  # butane boils at 2.58 bar
        assert fugacities([tmcmol.molecule("CCCC")], fractions, [5e5], 300)[0] == pytest.approx(
            2.43e5, rel=0.03
        )
    with pytest.warns(Notice, match="taken as ideal"):
        assert fugacities([tmcmol.molecule("3-ethylpentane")], fractions, [1e4], 300)[0] == 1e4


def test_nists_points_give_the_critical_point_of_lennard_jones():
    table = {float(key): row for key, row in REFERENCE["coexistence"]["lennard-jones"].items()}
    rows = [[Estimate(value, 1e-4 * value, 100, True, 0) for value in table[key]] for key in (1.0, 1.1, 1.2)]
    found = fit_critical_point([1.0, 1.1, 1.2], rows)
    means = found.temperature_K.mean, found.density.mean, found.pressure.mean
    assert means == pytest.approx((1.29, 0.317, 0.118), rel=0.03) and found.density.reliable
    assert fit_critical_point([1.0], rows[:1]) is fit_critical_point([1.2, 1.1, 1.0], rows) is None


def test_pockets_are_what_leads_to_no_image():
    is_open = np.zeros((6, 6, 6), dtype=bool)
    is_open[[0, 5], 1, 1] = is_open[0, [0, 5], 1] = True  # across two faces, but closed
    pocket = is_open.copy()
    for step in range(6):  # a channel along a diagonal
        is_open[step, step, 4] = is_open[step, (step + 1) % 6, 4] = True
    assert (closed_pockets(is_open) == pocket).all()


def test_a_guests_name_stays_text_in_a_plot(cli):
    for name in ("a$_$b.pdb", "_c.pdb"):
        shutil.copy(ROOT / "data" / "2-methylpropane.pdb", name)
    found = tmcmol.adsorb(
        "host.cif", [Path("a$_$b.pdb"), "methane"], 600, fugacity_Pa=1e5, cutoff=6, steps=100
    )
    renamed = {"_c.pdb": found.points[0].mol_per_kg["methane"]}
    point = replace(found.points[0], mol_per_kg=found.points[0].mol_per_kg | renamed)
    figure = replace(found, points=(point,), guest_types=found.guest_types | {"_c.pdb": ()}).plot("a.svg")
    assert {r"a\$_\$b.pdb", " _c.pdb"} <= {text.get_text() for text in figure.legends[0].texts}
    assert "./a$_$b.pdb" in cli(
        "adsorb host.cif ./a$_$b.pdb --temperature 600 --cutoff 6 --steps 100 --plot b.png"
    )
