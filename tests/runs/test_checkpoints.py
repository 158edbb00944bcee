"""A resumed run is the unbroken run, and a file that is no sound checkpoint is named as such.

Running this file stores the checkpoints that are missing. Keep those of released versions.
"""

import copy
import hashlib
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase.calculators.lj import LennardJones
from checks import softened, with_springs

import tmcmol
from tmcmol import CBMC, TMC, AlgorithmA, AlgorithmB, AnnealedTMC, InputError, Regrow, Simulation
from tmcmol.runs import checkpoint
from tmcmol.runs.checkpoint import CheckpointWriter, read_checkpoint

STORED = Path(__file__).parents[1] / "stored"
FORMATS = ["extxyz", "xyz", "traj", "pdb", "dcd", "xtc", "h5"]


def weak_calculator(epsilon=1e-4):
    return LennardJones(sigma=1.0, epsilon=epsilon, rc=10.0)


def liquid(species="propane", counts=40):
    box = tmcmol.pack(species, counts, density=0.3)
    return replace(box, potential=replace(box.potential, cutoff=6.0))


def under_calculator():
    return tmcmol.molecule("butane", forcefield="trappe-ua", calculator=weak_calculator())


def grown_by(generator, name="2-methylpropane", **options):
    return lambda: (tmcmol.molecule(name), {"moves": [Regrow(generator)], **options})


def with_charges(system):
    """With no cutoff and with springs, so that the moves of all-atom molecules apply."""
    charges = 0.12 * np.cos(2.4 * np.arange(len(system)))
    potential = replace(system.potential, charges=charges, cutoff=np.inf)
    return with_springs(replace(softened(system), potential=potential), 30_000)


def loop(*kinds):
    system = with_charges(tmcmol.molecule("4-propylnonane", fixed=[0, 1, 7, 8]))
    return system, {"moves": [Regrow(TMC(), kinds), tmcmol.LocalMoves("hybrid")]}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.long)


CASES = {
    "lone molecule": lambda: (tmcmol.molecule("hexane"), {}),
    "pinned": lambda: (tmcmol.molecule("heptane", fixed=[0, 6]), {}),
    "ring": lambda: (tmcmol.molecule("cyclohexane"), {}),
    "long chain": lambda: (tmcmol.molecule("C30"), {}),
    "closure": lambda: (tmcmol.molecule("C16", fixed=[0, 15]), {}),
    "melt": lambda: (liquid("C14", 8), {"temperature_K": 500}),
    "harmonic chain": lambda: (tmcmol.harmonic_chain(4, 6.0), {}),
    "FENE chain": lambda: (tmcmol.bead_chain(6, excluded_volume=1.0, stiffness=1.0, distance=4.0), {}),
    "tabulated chain": lambda: (tmcmol.bead_chain(4, bond=("table", [0.5, 1.0, 2.0], [4.0, 0.0, 6.0])), {}),
    "liquid at a pressure": lambda: (liquid(), {"pressure_Pa": 5e6}),
    "mixture": lambda: (liquid(["methane", "butane"], [30, 30]), {}),
    "charges": lambda: (
        tmcmol.pack(["water", "N2", "methanol"], [4, 4, 4], cell=14.0, cutoff=6),
        {"temperature_K": 700},
    ),
    "Widom": lambda: (
        tmcmol.pack("methane", 60, cell=30.0),
        {"moves": [tmcmol.Translate(), tmcmol.Widom("ethane")]},
    ),
    "calculator": lambda: (under_calculator(), {}),
    "Metropolis": lambda: (tmcmol.molecule("pentane"), {"moves": [tmcmol.LocalMoves()]}),
    "paper prior": grown_by(TMC(prior="paper")),
    "paper prior, beads": lambda: (
        tmcmol.harmonic_chain(4, 3.0),
        {"moves": [Regrow(CBMC(5, prior="paper"))]},
    ),
    "grid": grown_by(TMC(7), "pentane"),
    "annealed": grown_by(AnnealedTMC(5, leapfrog=False)),
    "leapfrog": lambda: (tmcmol.harmonic_chain(4, 6.0), {"moves": [Regrow(AnnealedTMC(8, prior="paper"))]}),
    "CBMC": grown_by(CBMC(6), rule="heat-bath"),
    "A": grown_by(AlgorithmA(3, rule="heat-bath")),
    "B": grown_by(AlgorithmB(3, prior="paper")),
    "B unguided": grown_by(AlgorithmB(3, guided=False)),
    "B restart": grown_by(AlgorithmB(3, restart=True)),
    "tempered": grown_by(CBMC(30), "butane", tempering=[500, 800]),
    "tempered at a pressure": lambda: (liquid("methane", 60), {"pressure_Pa": 3e7, "tempering": [320, 340]}),
    "springs": lambda: (
        with_springs(tmcmol.molecule("methylcyclopentane")),
        {"moves": [tmcmol.LocalMoves()]},
    ),
    "rigid ring": lambda: (tmcmol.molecule("cyclopentane"), {"moves": [tmcmol.LocalMoves("flex")]}),
    "interior": lambda: (tmcmol.bead_chain(5, distance=3.0), {"moves": [Regrow(CBMC(8), "interior")]}),
    "loop": lambda: loop("closure", "rotamer"),
    "annealed loop": lambda: loop("annealed"),
    "polar chain": lambda: (tmcmol.molecule("COCCCCCCCCCCCCOC"), {"moves": [Regrow(TMC(), "end")]}),
    "polar Widom": lambda: (
        tmcmol.pack("methane", 20, cell=30.0, cutoff=8),
        {"moves": [tmcmol.Translate(), tmcmol.Widom("COCCCCCCCOC")]},
    ),
    "polymer": lambda: (
        tmcmol.molecule("2,4-dimethylnonane", fixed=[0, 8]),
        {"moves": [Regrow(TMC(), "rebridging"), tmcmol.LocalMoves()]},
    ),
    "pulled": lambda: (
        tmcmol.molecule("C14", pair_range=4),
        {"moves": [Regrow(TMC(), ["segment", "rebridging"])], "force_pN": 20},
    ),
    "bridging": lambda: (
        replace(box := liquid("C18", 8), potential=replace(box.potential, sigma=box.potential.sigma / 2)),
        {"temperature_K": 600, "moves": [Regrow(TMC(), "bridging")]},
    ),
    "nested": lambda: (
        tmcmol.pack("CO2", 60, density=1.0, cutoff=6),
        {"moves": [Regrow(TMC(), "nested")], "pressure_Pa": 3e7},
    ),
    "Gaussian mixture": lambda: (tmcmol.GaussianMixture(), {}),
    "Gaussian mixture, B": lambda: (tmcmol.GaussianMixture(), {"moves": [Regrow(AlgorithmB(4))]}),
}
SLOW_CASES = {"ring", "long chain", "mixture", "FENE chain", "pinned", "melt", "tempered at a pressure"}
SLOW_CASES |= {"interior", "loop", "annealed loop", "polar chain", "polar Widom", "polymer"}


def start(case):
    system, options = CASES[case]()
    return Simulation(system, seed=3, warmup=200, **options)


def timeless(result):
    return replace(result, cpu_seconds=0).to_dict()


def assert_resumes(simulation, directory, suffix, calculator=None):
    """Checkpoint after 100 steps, and take 100 more both with and without going through the file."""
    here, there = directory / "here", directory / "there"
    here.mkdir()
    there.mkdir()
    name = suffix and f"out.{suffix}"

    def copy_files():
        if simulation.steps == 100:
            simulation._driver.recording.save()
            for path in here.iterdir():
                (there / path.name).write_bytes(path.read_bytes())

    simulation.attach(copy_files, 100)
    unbroken = simulation.run(200, name and here / name, 7, checkpoint=here / "run.chk")
    resumed = Simulation.resume(there / "run.chk", calculator=calculator)
    assert resumed.steps == 100
    assert timeless(resumed.run(100)) == timeless(unbroken)
    np.testing.assert_array_equal(resumed.positions, simulation.positions)
    if suffix:
        found, expected = (tmcmol.read_trajectory(place / name) for place in (there, here))
        assert len(found.positions) == 200 // 7
        np.testing.assert_equal([found.positions, found.cells], [expected.positions, expected.cells])
        assert suffix == "h5" or (there / name).read_bytes() == (here / name).read_bytes()
    # Rare moves, and the settings of each, show only in a longer run.
    more = 300 if calculator else 3000
    assert timeless(resumed.run(more)) == timeless(simulation.run(more))


@pytest.mark.parametrize("case", [slow(case) if case in SLOW_CASES else case for case in CASES])
def test_resuming_changes_nothing(case, tmp_path):
    calculator = weak_calculator() if case == "calculator" else None
    assert_resumes(start(case), tmp_path, None if case.startswith("Gaussian") else "traj", calculator)


@pytest.mark.parametrize("suffix", FORMATS)
def test_resuming_in_every_format_with_a_changing_cell(suffix, tmp_path):
    simulation = Simulation(
        liquid("methane", 100), moves=[tmcmol.Translate()], pressure_Pa=1e7, warmup=0, seed=1
    )
    assert_resumes(simulation, tmp_path, suffix)


def test_writing_checkpoints_changes_nothing(tmp_path):
    plain = start("grid").run(2000)
    start("grid").run(1000, checkpoint=tmp_path / "run.chk")
    assert timeless(Simulation.resume(tmp_path / "run.chk").run(1000)) == timeless(plain)


def test_a_calculator_must_be_given_again_and_be_equal(tmp_path, sound):
    path = tmp_path / "run.chk"
    start("calculator").run(10, checkpoint=path)
    with pytest.raises(InputError, match="LennardJones"):
        Simulation.resume(path)
    with pytest.raises(InputError, match="this calculator gives"):
        Simulation.resume(path, calculator=weak_calculator(0.5))
    with pytest.raises(InputError, match="must be an ASE calculator"):
        Simulation.resume(path, calculator="xtb")
    with pytest.raises(InputError, match="without a calculator"):
        Simulation.resume(sound, calculator=weak_calculator())


def test_a_model_of_callables_is_refused(tmp_path):
    model = tmcmol.Model(*[lambda x: -(x**2).sum(axis=1) / 2] * 2, lambda rng, n: rng.normal(size=(n, 1)))
    with pytest.raises(InputError, match="callables"):
        Simulation(model).run(10, checkpoint=tmp_path / "run.chk")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "run.chk"
    start("liquid at a pressure").run(500, path.with_suffix(".dcd"), checkpoint=path)
    return path


def test_the_file_is_a_zip_of_json_and_arrays(sound):
    with zipfile.ZipFile(sound) as archive:
        assert json.loads(archive.read("format.json")) == {"format": "tmcmol checkpoint", "version": 3}
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".npy"}
    data = sound.read_bytes()
    assert data[-64:].decode() == hashlib.sha256(data[:-64]).hexdigest()


def test_any_flipped_bit_or_cut_is_named_as_damage(sound, tmp_path):
    data, path, rng = sound.read_bytes(), tmp_path / "bad.chk", np.random.default_rng(0)
    places = [*range(40), *range(len(data) - 100, len(data)), *rng.integers(len(data), size=100)]
    for place in places:
        flipped = bytearray(data)
        flipped[place] ^= 1 << rng.integers(8)
        for damaged in (flipped, data[:place]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"bad\.chk is damaged"):
                Simulation.resume(path)


def test_other_files_are_named_as_such(sound, tmp_path, monkeypatch):
    np.savez(tmp_path / "other.npz", [1.0])
    for path in (tmp_path / "other.npz", sound.with_suffix(".dcd")):
        with pytest.raises(InputError, match="not a tmcmol checkpoint"):
            Simulation.resume(path)
    for path in (tmp_path, tmp_path / "absent.chk"):
        with pytest.raises(InputError, match="no checkpoint"):
            Simulation.resume(path)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "VERSION", 99)
        CheckpointWriter(tmp_path / "newer.chk", {"unheard of": 1}).write({})
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        Simulation.resume(tmp_path / "newer.chk")


@pytest.mark.parametrize(
    ("place", "spoil"),
    [
        ("sampler state positions", lambda x: x[:-1]),
        ("sampler state positions", lambda x: x * np.nan),
        ("sampler state positions", lambda x: x * 1.1),
        ("sampler state order", np.zeros_like),
        ("sampler state cell", lambda _: None),
        ("sampler state cell", np.zeros_like),
        ("sampler stride", lambda _: 0),
        ("sampler steps", lambda _: -1),
        ("sampler groups", lambda _: ()),
        ("sampler series count", lambda _: 10**15),
        ("sampler series block_size", lambda _: 0),
        ("sampler runtime used", lambda _: 10**6),
        ("outputs", lambda outputs: [each | {"interval": 0} for each in outputs]),
        ("conditions", lambda _: None),
        ("notes", lambda _: None),
        ("calculator", lambda _: 5),
    ],
)
def test_content_that_does_not_fit_together_is_damage(sound, tmp_path, place, spoil):
    assert_is_damage(sound, tmp_path, place, spoil)


@pytest.mark.parametrize(
    ("place", "spoil"),
    [
        ("rungs", lambda rungs: rungs[1:]),
        ("sampler ladder round_steps", lambda _: 0),
        ("sampler ladder random", lambda _: {}),
        ("sampler ladder rungs", lambda rungs: [rung | {"steps": 0} for rung in rungs]),
        ("sampler ladder rungs", lambda rungs: [rung | {"groups": ()} for rung in rungs]),
        ("sampler ladder swaps rounds", lambda rounds: rounds + 2),
        ("sampler ladder swaps walkers", lambda walkers: [0] * len(walkers)),
    ],
)
def test_a_ladder_that_does_not_fit_together_is_damage(tmp_path, place, spoil):
    assert_is_damage(STORED / "v2-tempered.chk", tmp_path, place, spoil)


def assert_is_damage(sound, tmp_path, place, spoil):
    content = branch = copy.deepcopy(read_checkpoint(sound))
    *keys, last = place.split()
    for key in keys:
        branch = branch[key]
    branch[last] = spoil(branch[last])
    CheckpointWriter(tmp_path / "bad.chk", content).write({})
    with pytest.raises(InputError, match=r"bad\.chk is damaged"):
        Simulation.resume(tmp_path / "bad.chk")


# For each version of the format: the name of a file, and its case.
STORED_CASES = {
    1: {
        "molecule": "paper prior",
        "beads": "paper prior, beads",
        "liquid": "liquid at a pressure",
        "calculator": "calculator",
        "model": "Gaussian mixture, B",
    },
    2: {
        "closure": "closure",
        "melt": "melt",
        "tempered": "tempered",
        "charges": "charges",
        "springs": "springs",
        "flex": "rigid ring",
        "interior": "interior",
        "loop": "loop",
        "annealed": "annealed loop",
        "widom": "Widom",
        "polar-chain": "polar chain",
        "polar-widom": "polar Widom",
    },
    3: {
        "polar-chain": "polar chain",
        "tempered": "tempered",
        "polymer": "polymer",
        "pulled": "pulled",
        "bridging": "bridging",
        "nested": "nested",
    },
}


@pytest.mark.parametrize("version, name", [(v, name) for v in STORED_CASES for name in STORED_CASES[v]])
def test_stored_checkpoints_continue(version, name, tmp_path):
    path = tmp_path / "run.chk"
    path.write_bytes((STORED / f"v{version}-{name}.chk").read_bytes())
    simulation = Simulation.resume(path, calculator=weak_calculator() if name == "calculator" else None)
    stored, before = read_checkpoint(path)["priors"], simulation.result()
    after = simulation.run(9 * before.steps)
    assert after.steps == 10 * before.steps > 0
    for old, new in zip(before.moves, after.moves, strict=True):
        assert new.accepted > old.accepted or (version > 1 and not old.accepted)  # whole chains in a melt
    if name != "calculator":  # whose all but flat energy lets the molecule drift away from the cheap model
        assert abs(after.acceptance - before.acceptance) < 0.1
    for observable, old in before.observables.items():
        new = after.observables[observable]
        assert abs(new.mean - old.mean) <= 4 * np.hypot(old.error, new.error) + 1e-9
    # No prior had to be fitted afresh because its key has changed.
    assert set(read_checkpoint(path)["priors"] or ()) == set(stored or ())


if __name__ == "__main__":
    for name, case in STORED_CASES[checkpoint.VERSION].items():
        system, options = CASES[case]()
        path = STORED / f"v{checkpoint.VERSION}-{name}.chk"
        if not path.exists():
            steps = 3000 if name in ("closure", "melt", "charges") else 400  # a series does not compress
            Simulation(system, seed=3, **options).run(steps, checkpoint=path)
            print(f"{path.name}: {path.stat().st_size:,} bytes")
