import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import tmcmol
from tmcmol.cli import main
from tmcmol.studies import paper_data, paper_figures

ACCEPTANCE = json.loads((Path(__file__).parents[2] / "data/reference.json").read_text())["acceptance"]


def test_a_figure_is_drawn_and_not_replaced_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paper_figures, "FIGURES", {"marginals": paper_figures.FIGURES["marginals"]})
    command = ["figures", str(tmp_path / "new"), "--quick"]
    assert main(command) == 0
    assert imread(capsys.readouterr().out.strip()).std() > 0.05
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err


def test_exact_starts_give_the_reference_acceptance():
    steps, (expected, error) = 1500, ACCEPTANCE["chain/N=5/d=15/CBMC k=1000"]
    found = paper_data.stretched_chain(5, 15, paper_figures.CHAIN_METHODS["CBMC"], steps).acceptance
    starts = steps / paper_data.STEPS_PER_START
    assert abs(found - expected) < 4 * np.hypot(error, (expected * (1 - expected) / starts) ** 0.5)


def test_trial_and_current_weights_give_the_same_free_energy():
    """<X> over trials is Z, and <1 / X> over equilibrium chains is 1 / Z."""
    trials, currents = paper_data.chain_weights(3, 2, tmcmol.CBMC(16, prior="paper"), 1000)
    log_z = -1.5 * np.log(3) - 4 / 6
    for ratios in (np.exp(trials - log_z), np.exp(log_z - currents)):
        assert abs(ratios.mean() - 1) < 4.5 * ratios.std() / len(ratios) ** 0.5 < 0.2


def test_the_papers_prior_has_a_uniform_dihedral():
    angles = paper_data.star_trial_dihedrals(
        tmcmol.molecule("isobutane"), tmcmol.TMC(0, prior="paper"), 0, 2000
    )
    counts = np.histogram(angles, np.linspace(0, 180, 5))[0]
    assert (abs(counts - 500) < 4.5 * 375**0.5).all()


@pytest.mark.long
def test_all_figures(tmp_path):
    assert main(["figures", str(tmp_path), "--quick"]) == 0
    assert all(imread(tmp_path / f"{name}.png").std() > 0.05 for name in paper_figures.FIGURES)
