"""Peptide loops and rings under amber14, against replica-exchange dynamics. `pytest -s` shows the figures."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from checks import REFERENCE, ROOT, Mean, assert_agrees

import tmcmol
from tmcmol import Estimate, Simulation
from tmcmol.analysis.estimates import pool, variance_of_mean

app = pytest.importorskip("openmm.app")
sys.path.insert(0, str(ROOT / "benchmarks" / "peers"))
from relaxation import backbone_series, backbone_torsions, dihedrals  # noqa: E402

pytestmark = pytest.mark.long

KNOWN = REFERENCE["peptides"]
FRAMES = 4000


def read(path, **options):
    return tmcmol.read(path, forcefield="amber14-all.xml", **options)


def torsions_of(system):
    torsions = backbone_torsions(system.topology.names, system.topology.bonds.tolist())
    return torsions[~np.isin(torsions[:, 0, 2], system.fixed)]


def amides_of(system):
    """O-C-N-C on both sides of each free residue, which is cis where the amide is trans."""
    names, neighbours = system.topology.names, system.topology.neighbours
    oxygens = {c: atom for atom, name in enumerate(names) if name == "O" for c in neighbours[atom]}
    elements, torsions = system.topology.elements, torsions_of(system)
    bonds = sorted({(c, n) for c, n in (*torsions[:, 0, :2].tolist(), *torsions[:, 1, 2:].tolist())})
    beyond = [next(atom for atom in neighbours[n] if atom != c and elements[atom] == "C") for c, n in bonds]
    return np.array([[oxygens[c], c, n, atom] for (c, n), atom in zip(bonds, beyond, strict=True)])


def distant_starts(system, count):
    """The file's own, and the frames of hot runs that differ most from it and from each other.

    An amide that flips would stay flipped at 500 K, so the runs are short and such frames are left out.
    """
    runs = [Simulation(system, 1300, seed=seed, warmup=0).sample(250, 30) for seed in range(9, 13)]
    frames = np.concatenate(runs)
    is_trans = np.cos(dihedrals(np.concatenate([system.positions[None], frames]), amides_of(system))) > 0
    frames = np.concatenate([system.positions[None], frames[(is_trans[1:] == is_trans[0]).all(axis=1)]])
    turns, chosen = np.exp(1j * dihedrals(frames, torsions_of(system))), [0]
    while len(chosen) < count:
        gaps = (abs(turns[:, None] - turns[chosen]) ** 2).sum(axis=(2, 3)).min(axis=1)
        assert gaps.max() > 4, "the starts share a basin"
        chosen.append(gaps.argmax())
    print("starts", np.degrees(np.angle(turns[chosen])).round().reshape(count, -1), sep="\n")
    return [replace(system, positions=frames[index]) for index in chosen]


def estimate_of(values):
    error, spread = variance_of_mean(values) ** 0.5, values.std()
    return Estimate(values.mean(), error, (spread / error) ** 2, True, spread)


def backbone_averages(system, frames):
    series = backbone_series(frames, torsions_of(system))
    found = {name: [estimate_of(column) for column in values.T] for name, values in series.items()}
    for name, averages in found.items():
        print(name, *(f"{each} ({each.ess:.0f})" for each in averages), sep="  ")
    return found


def converged_averages(simulation, interval, ess=50, most=8):
    """A loop now and then stays long in one basin, so no fixed length of run suits every seed."""
    pieces = []
    for _ in range(most):
        pieces.append(simulation.sample(FRAMES, interval))
        found = backbone_averages(simulation.system, np.concatenate(pieces))
        if min(each.ess for averages in found.values() for each in averages) > ess:
            break
    return found


def assert_follows(found, name):
    for key, averages in found.items():
        for residue, (each, known) in enumerate(zip(averages, KNOWN[name][key], strict=True), 1):
            assert each.ess > 30
            assert_agrees(each, Mean(*known), f"{key} of residue {residue}")


def test_the_loop_follows_the_reference_from_three_starts():
    loop = read(ROOT / "data" / "peptide-loop.pdb", fixed=[*range(6), *range(60, 66)])
    for seed, start in enumerate(distant_starts(loop, 3)):
        assert_follows(converged_averages(Simulation(start, 500, seed=seed), 500), "peptide-loop")


def test_a_cyclic_hexapeptide_follows_the_reference():
    ring = read(ROOT / "data" / "cyclic-hexapeptide.pdb")
    frames = Simulation(ring, 500, seed=1).sample(FRAMES, 450)
    assert_follows(backbone_averages(ring, frames), "cyclic-hexapeptide")


def test_alanine_dipeptide_turns_phi_positive_as_often_as_the_reference():
    dipeptide = read(ROOT / "data" / "alanine-dipeptide.pdb")
    frames = Simulation(dipeptide, 300, seed=1).sample(10 * FRAMES, 400)
    phi = np.degrees(dihedrals(frames, torsions_of(dipeptide)[0, 0]))
    found = estimate_of(((phi > 0) & (phi < 120)).astype(float))
    print(found)
    assert found.error < 0.15 * found.mean
    assert_agrees(found, Mean(*KNOWN["alanine-dipeptide"]["phi_0_to_120"]))


SCRAMBLED = pytest.mark.xfail(
    reason="they settle in a basin 0.6 eV above the native one, which they never find"
)


@pytest.mark.parametrize("starts", ["the file's", pytest.param("scrambled", marks=SCRAMBLED)])
def test_four_runs_of_the_villin_loop_agree(starts):
    loop = read(Path(app.__file__).parent / "data" / "test.pdb", free="resid 8 to 13")
    names, neighbours = loop.topology.names, loop.topology.neighbours
    centres = [
        [n, c, beta, alpha]
        for n, alpha, c, _ in torsions_of(loop)[:, 1]
        for beta in neighbours[alpha]
        if names[beta] == "CB"
    ]
    runs, accepted = [], 0
    for seed, start in enumerate(distant_starts(loop, 4) if starts == "scrambled" else [loop] * 4):
        simulation = Simulation(start, 500, seed=seed)
        frames = simulation.sample(FRAMES, 40 if starts == "scrambled" else 10)
        result = simulation.result()
        whole = [move for move in result.moves if move.family == "closure regrowth"][-1]
        print(f"{result.cpu_seconds:.0f} s", whole, result.observables["energy"], len(result.doubts))
        accepted += whole.accepted
        assert (dihedrals(frames, np.array(centres)) < 0).all()
        runs.append(backbone_averages(loop, frames) | {"shape": list(result.observables.values())})
    rhats = [pool(alike).rhat for key in runs[0] for alike in zip(*(run[key] for run in runs), strict=True)]
    print("R-hat", np.round(rhats, 3))
    assert max(rhats) < 1.05 and accepted > 0
