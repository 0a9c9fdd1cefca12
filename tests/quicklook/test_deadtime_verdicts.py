"""A cell is valid, invalid or not settled, and too little evidence never flatters."""

import numpy as np
import pytest

from quicklook.studies.dead_time.advice import advice
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.conditions import Condition
from quicklook.studies.dead_time.plan import Plan
from quicklook.studies.dead_time.scoring import score
from quicklook.studies.dead_time.study import Study
from quicklook.studies.dead_time.trials import run_trials
from quicklook.studies.dead_time.verdicts import Verdict
from tofcore.line_shape import LineShape


def cell(bias, sigma, ions_per_shot=1.0, trials=200):
    errors = np.resize([1.0, -1.0], trials) * sigma * np.sqrt(trials - 1) + bias
    return score(Cell(ions_per_shot, 2.5, "alone", None), errors, np.zeros(trials), 1e9)


def verdict(name, *figures):
    return Verdict(name, 0.01, [cell(*one, y) for y, one in enumerate(figures, 1)], [])


@pytest.mark.parametrize(
    ("bias", "sigma", "trials", "status"),
    [
        (-0.031, 0.01, 200, "not settled"),
        (-0.031, 0.005, 200, "invalid"),
        (0.0, 0.004, 200, "not settled"),
        (0.003, 0.002, 200, "valid"),
        (0.003, 0.002, 6, "not settled"),  # so few trials do not know their own scatter
    ],
)
def test_the_whole_interval_decides(bias, sigma, trials, status):
    found = cell(bias, sigma, trials=trials)
    assert found.bias_sigma == pytest.approx(sigma)
    assert (found.status(0.01), found.within(0.01)) == (status, status == "valid")


def test_trials_that_all_lost_no_ion_settle_nothing():
    assert score(Cell(1, 2.5, "alone", None), *np.zeros((2, 50)), 2).status(0.01) == "not settled"


@pytest.mark.parametrize("case", ["alone", "neighbour"])
@pytest.mark.parametrize(("shots", "trials"), [(1000, 5), (1000, 50), (20_000, 5)])
def test_no_small_sweep_validates_a_loss_just_past_the_tolerance(case, shots, trials):
    condition = Condition(LineShape(2.5), 5.12, 0.025 if case == "alone" else 0.1, case)  # 1.2 %
    cells = [run_trials(["none"], shots, trials, seed, condition)[0] for seed in range(20)]
    assert not any(one.within(0.01) for one in cells)


def test_a_valid_yield_ends_at_the_first_doubt():
    found = verdict("x", (0, 0.001), (0, 0.01), (0, 0.001), (0.1, 0.001)).as_dict()
    assert (found["max_valid_yield"], found["min_invalid_yield"]) == (1, 4)
    assert (found["status"], found["passed"]) == ("invalid", False)


@pytest.mark.parametrize(
    ("other", "words", "recommended"),
    [
        ((0.0, 0.001), "Use bin-by-bin: it is valid", ["bin-by-bin"]),
        ((0.0, 0.01), "Use bin-by-bin: it alone is nowhere invalid", []),
        ((0.0, 1.0), "Not ruled out: bin-by-bin", []),  # scattering wildly earns no advice
        ((0.1, 0.001), "Each is invalid", []),
    ],
)
def test_the_advice_follows_the_evidence(other, words, recommended):
    study = Study(Plan(), [], [verdict("none", (-0.2, 0.001)), verdict("bin-by-bin", other)])
    assert words in " ".join(advice(study)) and study.recommended == recommended
