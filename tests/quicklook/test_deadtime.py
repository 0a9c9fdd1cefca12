import csv
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.numpy_shots import numpy_histogram
from processors import Settings
from quicklook.analysis import analyze_measurement
from quicklook.cli.deadtime import command
from quicklook.studies.dead_time.study import Plan, run_study
from sim import simulate_lines
from tests.builders import COSIMA, quicklook
from tofcore import InputError

QUICK = ["--shots", "20000", "--trials", "10"]
USERS = """
import numpy as np

def nothing(counts, shots, dead_time_bins):
    print("this must not reach standard output")
    return counts

def good(counts, shots, dead_time_bins):
    so_far = np.append(0, np.cumsum(counts))
    edges = np.arange(len(counts))
    dead = so_far[:-1] - np.interp(edges - dead_time_bins + 0.5, edges, so_far[:-1])
    counts /= shots - dead
    return list(-shots * np.log(1 - counts))

def not_finite(counts, shots, dead_time_bins):
    return counts / 0

def noisy(counts, shots, dead_time_bins):
    return counts * np.random.default_rng(int(counts.sum())).uniform(0, 4)

def total(counts, shots, dead_time_bins):
    return counts.sum()

def forgets(counts, shots, dead_time_bins):
    pass

def two_arguments(counts, shots):
    return counts

number = 3
"""


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    path = tmp_path_factory.mktemp("users") / "users_corrections.py"
    path.write_text(USERS)
    return path


@pytest.fixture(scope="module")
def verdicts():
    study = run_study(Plan(max_yield=2.0, shots=50_000, trials=20), threads=1)
    return {one.name: one for one in study.verdicts}


def validate(*arguments):
    arguments = ["validate", *QUICK, "--threads", "1", *map(str, arguments)]
    return CliRunner().invoke(command, arguments, catch_exceptions=False)


def cell_of(verdict, fwhm_bins, ions_per_shot, case="alone", broken=None):
    (cell,) = (
        one
        for one in verdict.cells + verdict.broken
        if (one.fwhm_bins, one.ions_per_shot, one.case, one.broken)
        == (fwhm_bins, ions_per_shot, case, broken)
    )
    return cell


@pytest.mark.parametrize(
    ("name", "fwhm_bins", "ions_per_shot", "exact"),
    [
        ("none", 2.5, 1.0, 0.632434 - 1),
        ("whole-line", 2.5, 2.0, 0.0045),
        ("whole-line", 5.7, 0.5, 0.049),
        ("bin-by-bin", 5.7, 2.0, -0.0055),
    ],
)
def test_biases_match_the_exact_values(verdicts, name, fwhm_bins, ions_per_shot, exact):
    cell = cell_of(verdicts[name], fwhm_bins, ions_per_shot)
    assert cell.bias_sigma < 0.002
    assert cell.bias == pytest.approx(exact, abs=4 * cell.bias_sigma)


def test_formulas_show_their_shift_and_where_they_are_undefined(verdicts):
    shifted = cell_of(verdicts["whole-line"], 2.5, 1.0)
    assert shifted.position_error_bins == pytest.approx(
        -0.294, abs=4 * shifted.position_error_sigma_bins
    )
    undefined = cell_of(verdicts["whole-line"], 5.7, 2.0)
    assert (undefined.undefined, undefined.bias) == (20, None)


def test_only_the_better_corrections_hold_at_high_yields(verdicts):
    limits = {name: one.max_valid_yield() for name, one in verdicts.items()}
    assert limits["none"] <= 0.02 and limits["whole-line"] <= 0.1
    assert 0.1 <= limits["lehto"] <= 0.5 <= limits["bin-by-bin"]
    assert limits["model"] == 2


def test_error_bars_cover_unless_the_correction_is_biased(verdicts):
    for name in ("model", "bin-by-bin"):
        coverages = [cell.coverage for cell in verdicts[name].cells]
        assert np.mean(coverages) == pytest.approx(0.683, abs=0.06)  # 4 σ of 1,120 trials
    assert cell_of(verdicts["none"], 2.5, 1.0).coverage == 0


@pytest.mark.parametrize(
    ("broken", "low", "high"),
    [
        ("paralysable", -0.05, -0.025),
        ("varying yield", -0.045, -0.02),
        ("dead time -10 %", -0.04, -0.02),
        ("dead time +10 %", 0.015, 0.04),
    ],
)
def test_a_broken_assumption_biases_even_the_best_correction(verdicts, broken, low, high):
    assert low < cell_of(verdicts["model"], 5.7, 1.0, broken=broken).bias < high


def test_a_correction_that_does_nothing_fails_in_worker_processes_too(users):
    arguments = ["--correction", "users_corrections:nothing", "--max-yield", "0.1", "--json"]
    done = quicklook(
        "deadtime", "validate", *QUICK, *arguments, "--threads", 2, code=1, cwd=users.parent
    )

    *built_in, own = json.loads(done.stdout)["corrections"]
    assert own["name"] == "users_corrections:nothing" and not own["passed"]
    assert own["cells"] == built_in[0]["cells"] and 0.005 <= own["max_valid_yield"] <= 0.02
    assert "FAILS at 0.0" in done.stderr
    alone = run_study(Plan(max_yield=0.1, shots=20_000, trials=10), threads=1)
    assert alone.as_dict()["corrections"] == built_in


@pytest.mark.parametrize(
    ("function", "max_yield", "code", "words"),
    [
        ("good", 0.3, 0, "passes: within 1 % up to 0.3 ions a shot"),
        ("nothing", 0.002, 0, "passes"),
        ("not_finite", 0.001, 1, "no finite number in 10 of 10 trials"),
        ("noisy", 0.001, 1, "Monte Carlo error is too large"),
    ],
)
def test_the_exit_code_is_the_verdict(users, function, max_yield, code, words):
    done = validate("--correction", f"{users}:{function}", "--max-yield", max_yield)
    assert done.exit_code == code
    assert words in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("total", "must return a value for each"),
        ("forgets", "not None"),
        ("two_arguments", "TypeError"),
        ("number", "is not a function"),
        ("missing", "has no 'missing'"),
    ],
)
def test_a_faulty_correction_is_named_before_the_sweep(users, function, cause):
    with pytest.raises(InputError, match=cause):
        validate("--correction", f"{users}:{function}")


@pytest.mark.parametrize(
    "arguments",
    [("--tolerance", "nan"), ("--max-yield", 0), ("--max-yield", 99), ("--shots", 10**12)],
)
def test_settings_past_the_limits_are_refused(arguments):
    with pytest.raises(InputError, match=arguments[0].lstrip("-")):
        validate(*arguments)


def test_the_report_is_self_contained_and_not_overwritten_unasked(tmp_path):
    arguments = ["--max-yield", 0.05, "--instrument", "cosima-broad", "--out", tmp_path / "new"]
    report = json.loads(validate(*arguments, "--json").stdout.splitlines()[0])

    page = (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 5 and "yield 5 %" in page and "yield 50 %" in page
    assert not re.search(r'(src|href)="(?!#)', page)
    lines = (tmp_path / "new" / "cells.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    cells = [c for one in report["corrections"] for c in one["cells"] + one["broken_assumptions"]]
    assert [float(row["bias"]) for row in rows] == [cell["bias"] for cell in cells]
    with pytest.raises(InputError, match="--force"):
        validate(*arguments)
    with pytest.raises(InputError, match="is not a folder"):
        validate("--out", tmp_path / "new" / "cells.csv")


@pytest.mark.parametrize("instrument", ["cosima", "cosima-broad"])
def test_analyze_recovers_the_ions_that_the_simulator_sent(instrument):
    lines = {40.4: 0.05, 60.6: 0.5, 87.9: 2.0, 130.3: 5.0}
    spectrum = simulate_lines(lines, 360_000, 1, instrument, background_per_shot=0.05).spectrum()
    report, _ = analyze_measurement(spectrum, Settings(), "simulated")

    for mz, ions_per_shot in lines.items():
        peak = min(report["peaks"], key=lambda one, mz=mz: abs(one["mz"] - mz))
        assert peak["ions"] == pytest.approx(360_000 * ions_per_shot, abs=4 * peak["ions_sigma"])
        assert peak["ions_sigma"] < 0.01 * peak["ions"]
        # 4 σ, with room for the fitted shape: at most 0.12 bins. Dead time alone moves up to 1.1.
        sigma_bins = spectrum.instrument.fwhm_bins / 2 / np.sqrt(peak["counts"] / 2)
        error_bins = np.diff(COSIMA.calibration.time_bins(np.array([mz, peak["mz"]])))
        assert abs(error_bins) < 4 * sigma_bins


def test_the_benchmarks_numpy_baseline_does_the_same_physics():
    profile = COSIMA.replace(fwhm_bins=5.7)
    exposure = simulate_lines({100.0: 5.0}, 100_000, 1, profile)
    recorded = numpy_histogram(exposure).sum() / 100_000
    assert recorded == pytest.approx(1.522067, abs=4 * (0.35 / 100_000) ** 0.5)  # 4 σ
