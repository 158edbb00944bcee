"""Running a simulation: observers, files, interruptions and failures."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from checks import disk_full_at

import tmcmol
from tmcmol import InputError, Simulation
from tmcmol.runs import recording

FORMATS = ["extxyz", "traj", "pdb", "dcd", "xtc", "h5"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(tmcmol.__file__).parents[1])}


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def warm_checkpoint(tmp_path_factory):
    path = tmp_path_factory.mktemp("warm") / "butane.chk"
    Simulation(tmcmol.molecule("butane"), seed=1).run(1, checkpoint=path)
    return path


@pytest.fixture
def butane(warm_checkpoint):
    """Makes equal simulations at step 1, with no files, and without paying for a warm-up."""

    def make():
        simulation = Simulation.resume(warm_checkpoint)
        simulation._driver.recording = recording.Recording()
        return simulation

    return make


def frames(path):
    return tmcmol.read_trajectory(path).positions


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def assert_unbroken(path, simulation, fresh):
    """The trajectory is what `fresh` writes when it runs as far as `simulation` in one go."""
    whole = Path("whole").with_suffix(Path(path).suffix)
    fresh.run(simulation.steps - fresh.steps, whole, simulation._driver.recording.interval, overwrite=True)
    np.testing.assert_array_equal(frames(path), frames(whole))
    if whole.suffix != ".h5":  # HDF5 stamps its objects with the time
        assert Path(path).read_bytes() == whole.read_bytes()


def test_every_way_to_run_follows_the_same_chain(butane):
    sampled = butane().sample(20, 5)
    butane().run(100, "out.traj", 5)
    np.testing.assert_array_equal(frames("out.traj"), sampled)

    watched, seen = butane(), []
    watched.attach(lambda into, scale: into.append(scale * watched.positions), 5, seen, scale=1)
    for _ in range(4):
        watched.run(25)
    np.testing.assert_array_equal(seen, sampled)

    stepped = butane()
    assert list(stepped.irun(4, 3)) == [4, 5]
    np.testing.assert_array_equal([stepped.positions for _ in stepped.irun(95, 5)], sampled[1:])


def test_a_seed_reproduces_a_run_and_a_drawn_seed_is_reported():
    first = Simulation(tmcmol.molecule("propane"))
    again = Simulation(tmcmol.molecule("propane"), seed=first.run(50).seed)
    again.run(50)
    np.testing.assert_array_equal(first.positions, again.positions)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "at least 1"),
        ({"steps": 1.5}, "whole number"),
        ({"trajectory": "a.dcd", "interval": 0}, "interval"),
        ({"trajectory": "a.dcd", "interval": 10**30}, "interval"),
        ({"trajectory": "a.doc"}, "unknown trajectory format"),
        ({"trajectory": 100}, "name of a file"),
        ({"trajectory": "missing/a.dcd"}, "no directory"),
        ({"checkpoint": "missing/a.chk"}, "no directory"),
        ({"checkpoint": ".", "overwrite": True}, "not a regular file"),
        ({"trajectory": "a.dcd", "checkpoint": "./a.dcd"}, "different files"),
    ],
)
def test_bad_arguments_are_refused_before_the_warm_up(arguments, message):
    simulation = Simulation(tmcmol.molecule("butane"))
    with pytest.raises(InputError, match=message):
        simulation.run(**{"steps": 10} | arguments)
    assert not simulation._ensemble.groups and not contents()


def test_a_trajectory_keeps_its_interval_and_has_no_gaps(butane):
    simulation = butane()
    simulation.run(20, "out.xyz", 10)
    with pytest.raises(InputError, match="every 10 steps"):
        simulation.run(20, interval=5)
    for unrecorded in (lambda: simulation.sample(3), lambda: next(simulation.irun(3))):
        with pytest.raises(InputError, match="gap"):
            unrecorded()
    simulation.run(20, "out.xyz")
    assert_unbroken("out.xyz", simulation, butane())


@pytest.mark.parametrize("taken", ["out.dcd", "run.chk"])
def test_files_are_replaced_only_on_request(butane, taken):
    Path(taken).write_text("precious")
    simulation = butane()
    with pytest.raises(InputError, match="overwrite"):
        simulation.run(20, "out.dcd", 10, checkpoint="run.chk")
    assert contents() == {taken: b"precious"}
    simulation.run(20, "out.dcd", 10, checkpoint="run.chk", overwrite=True)
    assert len(frames("out.dcd")) == 2 and Simulation.resume("run.chk").steps == 21


@pytest.mark.parametrize("steps", [5, 15, 500], ids=["no frames", "one frame", "many"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_resumed_run_spares_a_file_that_took_the_place_of_its_trajectory(butane, suffix, steps):
    path = Path(f"out.{suffix}")
    butane().run(steps, path, 10, checkpoint="run.chk")
    butane().run(1000, f"other.{suffix}", 7)
    for intruder in (Path(f"other.{suffix}").read_bytes(), b"precious"):
        path.write_bytes(intruder)
        before = contents()
        with pytest.raises(InputError, match="has been replaced"):
            Simulation.resume("run.chk").run(50)
        assert contents() == before


def test_the_journal_of_a_killed_run_does_not_replace_another_hdf5_file(butane):
    simulation, journal, kept = butane(), Path(".out.h5.journal"), []
    simulation.run(100, "out.h5", 10, checkpoint="run.chk")
    simulation.attach(lambda: kept.append(journal.read_bytes()))
    simulation.run(1)
    butane().run(1000, "other.h5", 7)
    journal.write_bytes(kept[0])
    Path("other.h5").replace("out.h5")
    with pytest.raises(InputError, match="has been replaced"):
        Simulation.resume("run.chk").run(50)


def test_a_missing_trajectory_is_an_error_and_a_new_one_can_be_started(butane):
    butane().run(50, "out.dcd", 10, checkpoint="run.chk")
    Path("out.dcd").unlink()
    simulation = Simulation.resume("run.chk")
    with pytest.raises(InputError, match="missing"):
        simulation.run(50)
    simulation.run(50, "second.dcd", 25)
    assert len(frames("second.dcd")) == 2


def test_files_can_move_together_and_the_directory_can_change(butane, monkeypatch):
    Path("here").mkdir()
    butane().run(50, "here/my run.DCD", 10, checkpoint="here/run.chk")
    there = Path("here").rename("there").resolve()
    simulation = Simulation.resume("there/run.chk")
    monkeypatch.chdir(there)
    simulation.run(50)
    assert len(frames(there / "my run.DCD")) == 10


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_full_disk_is_an_error_and_the_checkpoint_still_resumes(butane, suffix):
    path, simulation = f"out.{suffix}", butane()
    simulation.run(100, path, 1, checkpoint="run.chk")
    with disk_full_at(300_000), pytest.raises(OSError, match=path):
        simulation.run(100_000)
    with pytest.raises(InputError, match="cannot continue"):  # it has moved on from its last frame
        simulation.run(10)
    resumed = Simulation.resume("run.chk")
    resumed.run(100)
    assert_unbroken(path, resumed, butane())


def test_a_checkpoint_that_cannot_be_written_leaves_the_old_one(butane):
    simulation = butane()
    simulation.run(100, checkpoint="run.chk")
    before = contents()
    with disk_full_at(1000), pytest.raises(OSError, match=r"checkpoint .*run\.chk"):
        simulation.run(100)
    assert contents() == before


def test_drift_is_an_error_and_is_not_saved(butane):
    simulation = butane()
    simulation.run(100, checkpoint="run.chk")
    state = simulation._ensemble.state

    def corrupt():
        snapshot = state.snapshot()
        snapshot["energy"][1] += 1
        state.restore(snapshot)

    simulation.attach(corrupt, 201)
    with pytest.raises(tmcmol.EnergyDriftError):
        simulation.run(100)
    assert Simulation.resume("run.chk").steps == 101


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_leaves_files_that_agree(butane, presses):
    simulation = butane()
    simulation.attach(lambda: [signal.raise_signal(signal.SIGINT) for _ in range(presses)], 1234)
    with pytest.raises(KeyboardInterrupt):
        simulation.run(10**12, "out.dcd", 10, checkpoint="run.chk")
    assert Simulation.resume("run.chk").steps == simulation.steps == 1234
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_unbroken("out.dcd", simulation, butane())


def test_ctrl_c_in_warm_up_touches_no_file_and_the_run_can_start_again(butane, monkeypatch):
    Path("out.xyz").write_text("precious")
    simulation = Simulation(tmcmol.molecule("butane"), seed=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(simulation._ensemble, "_start", lambda: signal.raise_signal(signal.SIGINT))
        simulation.run(10, "out.xyz", checkpoint="run.chk", overwrite=True)
    assert contents() == {"out.xyz": b"precious"}
    simulation.run(1)
    np.testing.assert_array_equal(simulation.positions, butane().positions)


@pytest.mark.long
def test_memory_does_not_grow_with_the_trajectory(butane):
    def peak(steps):
        tracemalloc.start()
        butane().run(steps, "out.dcd", 1, overwrite=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1_000_000) < peak(200_000) + 5e6  # the extra frames take 77 MB


# Dies as if killed, without any clean-up, at the given call of those that change files.
DYING_RUN = """
import io, os, shutil, sys, tmcmol, tmcmol.recording, tmcmol.simulation
warm, path = sys.argv[1:]
tmcmol.recording.CHECKPOINT_SECONDS = 0
tmcmol.runs.driver.CHUNK_SECONDS = 1e9

def changes_a_file(function):
    if isinstance(function.__self__, io.FileIO | io.BufferedWriter):
        return function.__name__ in ("write", "writelines", "truncate", "flush")
    return function in (os.replace, os.unlink, os.fsync)

def run(directory, calls):
    def count(frame, event, function):
        nonlocal calls
        if event == "c_call" and changes_a_file(function):
            calls -= 1
            if calls < 0:
                os._exit(9)
    os.chdir(directory)
    simulation = tmcmol.Simulation.resume(warm)
    sys.setprofile(count)
    simulation.run(30, path, 10, checkpoint="run.chk", overwrite=True)
    os._exit(0)

tmcmol.Simulation.resume(warm).run(10, "rehearsal-" + path, 1, checkpoint="rehearsal.chk")  # for its imports
for calls in range(1000):
    directory = shutil.copytree("before", f"killed-{calls}")
    if os.fork() == 0:
        run(directory, calls)
    if (status := os.waitstatus_to_exitcode(os.wait()[1])) != 9:
        sys.exit(status)
"""


@pytest.mark.long
@pytest.mark.parametrize("older", [False, True])
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_kill_at_each_file_operation(butane, warm_checkpoint, suffix, older):
    path = f"out.{suffix}"
    Path("before").mkdir()
    if older:
        butane().run(100, f"before/{path}", 7, checkpoint="before/run.chk")
    subprocess.run([sys.executable, "-c", DYING_RUN, warm_checkpoint, path], env=ENVIRONMENT, check=True)
    reached = set()
    for directory in Path().glob("killed-*"):
        if not (directory / "run.chk").exists():
            assert not older and not (directory / path).exists()
            continue
        simulation = Simulation.resume(directory / "run.chk")
        reached.add(simulation.steps)
        simulation.run(25)
        assert_unbroken(directory / path, simulation, butane())
    assert {1, 9, 10, 31} <= reached and (101 in reached) == older


@pytest.mark.long
@pytest.mark.parametrize("suffix", FORMATS)
def test_sigkill_at_random_moments(butane, suffix):
    path, rng = f"out.{suffix}", np.random.default_rng(0)
    butane().run(1, path, 200, checkpoint="run.chk")
    script = (
        "import tmcmol, tmcmol.recording; tmcmol.recording.CHECKPOINT_SECONDS = 0.07\n"
        "simulation = tmcmol.Simulation.resume('run.chk'); simulation.run(200); print(flush=True)\n"
        "simulation.run(10**12)"
    )
    for delay in rng.uniform(0, 0.3, 4):
        with subprocess.Popen(
            [sys.executable, "-c", script], env=ENVIRONMENT, stdout=subprocess.PIPE
        ) as child:
            assert child.stdout.readline()
            time.sleep(delay)
            child.kill()
    simulation = Simulation.resume("run.chk")
    simulation.run(1000)
    assert_unbroken(path, simulation, butane())


def command_line(*arguments):
    return [sys.executable, "-m", "tmcmol", *map(str, arguments)]


@pytest.mark.long
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_command_line_resumes_after_a_signal(stop):
    options = ["butane", "--seed", 1, "--interval", 1000]
    endless = command_line(
        "run", *options, "--steps", 10**12, "--output", "out.dcd", "--checkpoint", "run.chk"
    )
    with subprocess.Popen(
        endless, env=ENVIRONMENT, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as child:
        while child.poll() is None and not (
            Path("out.dcd").exists() and Path("out.dcd").stat().st_size > 1000
        ):
            time.sleep(0.02)
        child.send_signal(stop)
    subprocess.run(command_line("resume", "run.chk", "--steps", 5000), env=ENVIRONMENT, check=True)
    fresh = Simulation(tmcmol.molecule("butane"), seed=1)
    fresh.warm_up()  # thoroughly, as an endless run does
    assert_unbroken("out.dcd", Simulation.resume("run.chk"), fresh)


def test_a_run_too_short_for_a_frame_says_so(tmp_path, recwarn):
    simulation = tmcmol.Simulation(tmcmol.molecule("propane"), seed=1)
    with pytest.warns(tmcmol.Notice, match="trajectory is empty, as a frame is due every 100 steps"):
        simulation.run(99, tmp_path / "short.xyz")
    simulation.run(1, tmp_path / "short.xyz")
    assert not [each for each in recwarn if "empty" in str(each.message)]
