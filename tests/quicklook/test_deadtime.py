import csv
import json
import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.numpy_shots import numpy_histogram
from processors import Settings
from quicklook.analysis import analyze_measurement
from quicklook.cli.deadtime import command
from quicklook.studies.dead_time.conditions import BROKEN_CASES, CASES, Condition, sweep
from quicklook.studies.dead_time.estimates import BUILT_IN
from quicklook.studies.dead_time.plan import Plan
from quicklook.studies.dead_time.study import run_study
from quicklook.studies.dead_time.trials import run_trials
from sim import simulate_lines
from tests.builders import COSIMA, quicklook
from tofcore import InputError
from tofcore.line_shape import LineShape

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
    return counts * np.random.default_rng(int(counts.sum())).uniform(0, 2)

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


def validate(*arguments):
    arguments = ["validate", *QUICK, "--threads", "1", *map(str, arguments)]
    return CliRunner().invoke(command, arguments, catch_exceptions=False)


@cache
def cells_of(fwhm_bins, ions_per_shot, case="alone", broken=None, trials=20):
    """Return the cell of each correction of a histogram, by name."""
    names = [name for name in BUILT_IN if name != "shot-by-shot"]
    condition = Condition(LineShape(fwhm_bins), 5.12, ions_per_shot, case, broken)
    return dict(zip(names, run_trials(names, 50_000, trials, 0, condition), strict=True))


@pytest.mark.parametrize(
    ("name", "fwhm_bins", "ions_per_shot", "exact"),
    [
        ("none", 2.5, 1.0, 0.632434 - 1),
        ("whole-line", 2.5, 2.0, 0.0045),
        ("whole-line", 5.7, 0.5, 0.049),
        ("bin-by-bin", 5.7, 2.0, -0.0055),
    ],
)
def test_biases_match_the_exact_values(name, fwhm_bins, ions_per_shot, exact):
    cell = cells_of(fwhm_bins, ions_per_shot)[name]
    assert cell.bias_sigma < 0.002
    assert cell.bias == pytest.approx(exact, abs=4 * cell.bias_sigma)


def test_formulas_show_their_shift_and_where_they_are_undefined():
    shifted = cells_of(2.5, 1.0)["whole-line"]
    assert shifted.position_error_bins == pytest.approx(
        -0.294, abs=4 * shifted.position_error_sigma_bins
    )
    undefined = cells_of(5.7, 2.0)["whole-line"]
    assert (undefined.undefined, undefined.bias) == (20, None)
    assert undefined.status(0.5) == "invalid"


def test_only_the_better_corrections_hold_at_high_yields():
    def valid(*where, **more):
        return {name for name, cell in cells_of(*where, **more).items() if cell.within(0.01)}

    assert valid(5.7, 0.05) == {"whole-line", "bin-by-bin", "lehto", "model"}
    assert valid(5.7, 1.0) == {"bin-by-bin", "model"}
    assert valid(2.5, 5.0) == {"model"}
    assert valid(2.5, 2.0, "neighbour", trials=100) == {"model"}


@pytest.mark.long
def test_the_whole_sweep_gives_each_correction_its_limit():
    study = run_study(Plan(max_yield=2.0), threads=1)
    limits = {one.name: one.max_valid_yield() for one in study.verdicts}
    assert 0.005 <= limits["none"] <= 0.02 and limits["whole-line"] <= 0.1
    assert 0.1 <= limits["lehto"] <= 0.5 <= limits["bin-by-bin"]
    assert limits["model"] == 2


def test_error_bars_cover_unless_the_correction_is_biased():
    for name in ("model", "bin-by-bin"):
        places = product((2.5, 5.7), (0.02, 0.2), CASES)
        coverages = [cells_of(*place, trials=94)[name].coverage for place in places]
        assert np.mean(coverages) == pytest.approx(0.683, abs=0.06)  # 4 σ of 1,128 trials
    assert cells_of(2.5, 1.0)["none"].coverage == 0


@pytest.mark.parametrize(
    ("broken", "low", "high"),
    [
        ("paralysable", -0.05, -0.025),
        ("varying yield", -0.045, -0.02),
        ("dead time -10 %", -0.04, -0.02),
        ("dead time +10 %", 0.015, 0.04),
    ],
)
def test_a_broken_assumption_biases_even_the_best_correction(broken, low, high):
    assert low < cells_of(5.7, 1.0, broken=broken)["model"].bias < high


@pytest.mark.parametrize("broken", ["paralysable", "echo", "soft recovery", "dead time +10 %"])
def test_a_shadowed_neighbour_shows_faults_that_a_narrow_line_alone_hides(broken):
    alone, neighbour = (cells_of(2.5, 1.0, case, broken, 400)["model"] for case in BROKEN_CASES)
    assert neighbour.status(0.01) == "invalid" and abs(alone.bias) < abs(neighbour.bias) / 2


def test_a_dead_time_told_wrong_costs_most_at_the_edge_of_a_shadow():
    # 2,000 ions there read 1,740 ± 42 and 4,172 ± 101 in a simulation apart from this project.
    known = [(-0.13, 0.021), (0.0, 0.0), (1.086, 0.05)]
    edge = [one for one in sweep(None, 5.0) if one.case == "edge"]
    for condition, (bias, sigma) in zip(edge, known, strict=True):
        (cell,) = run_trials(["model"], 100_000, 200, 0, condition)
        assert cell.bias == pytest.approx(bias, abs=4 * np.hypot(sigma, cell.bias_sigma))


def test_a_correction_that_takes_ions_gets_each_count_and_is_scored_like_any_other():
    def from_ions(counts, shots, dead_time_bins, ions):
        shot_index, bins = ions
        assert 0 <= shot_index.min() <= shot_index.max() < shots
        assert np.array_equal(np.bincount(bins, minlength=counts.size), counts)
        return counts

    condition = Condition(LineShape(2.5), 5.12, 1.0)
    (cell,) = run_trials([from_ions], 50_000, 200, 0, condition)
    assert cell.bias == pytest.approx(0.632434 - 1, abs=4 * cell.bias_sigma)
    assert cell.bias_sigma < 0.005 and cell.status(0.01) == "invalid"
    assert cell.position_error_bins == pytest.approx(-0.294, abs=4 * cell.position_error_sigma_bins)


@pytest.mark.long
def test_a_correction_that_does_nothing_fails_in_worker_processes_too(users):
    arguments = ["--correction", "users_corrections:nothing", "--max-yield", "0.1", "--json"]
    arguments += ["--instrument", "cosima", "--threads", 2]
    done = quicklook("deadtime", "validate", *QUICK, *arguments, code=1, cwd=users.parent)

    *built_in, own = json.loads(done.stdout)["corrections"]
    assert own["name"] == "users_corrections:nothing" and not own["passed"]
    assert own["cells"] == built_in[0]["cells"] and own["max_valid_yield"] <= 0.02
    assert own["status"] == "invalid" and 0.05 <= own["min_invalid_yield"] <= 0.1
    assert "FAILS at 0." in done.stderr
    alone = run_study(Plan(max_yield=0.1, shots=20_000, trials=10, instrument=COSIMA), threads=1)
    assert alone.as_dict()["corrections"] == built_in


@pytest.mark.parametrize(
    ("function", "options", "code", "words"),
    [
        ("good", "--max-yield=0.03 --shots=2e5 --trials=50", 0, "passes: within 1 % up to 0.03"),
        ("good", "--max-yield=0.001", 1, "is NOT SETTLED at 0.001"),
        ("nothing", "--max-yield=0.002 --shots=2e5", 0, "passes"),
        ("not_finite", "--max-yield=0.001", 1, "no finite number in 10 of 10 trials"),
        ("noisy", "--max-yield=0.001", 1, "Monte Carlo error is too large"),
    ],
)
@pytest.mark.long
def test_the_exit_code_is_the_verdict(users, function, options, code, words):
    done = validate("--correction", f"{users}:{function}", "--instrument=cosima", *options.split())
    said = " ".join(done.stdout.split())
    assert done.exit_code == code and words in said
    assert (f"analyze FILE --correction {users}:{function}" in said) == (code == 0)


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


@pytest.mark.long
def test_the_report_is_self_contained_and_not_overwritten_unasked(tmp_path):
    arguments = ["--max-yield", 0.05, "--instrument", "cosima-broad", "--out", tmp_path / "new"]
    report = json.loads(validate(*arguments, "--json").stdout.splitlines()[0])

    page = (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 6 and "yield 5 %" in page and "yield 50 %" in page
    assert not re.search(r'(src|href)="(?!#)', page)
    lines = (tmp_path / "new" / "cells.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    cells = [c for one in report["corrections"] for c in one["cells"] + one["broken_assumptions"]]
    assert [float(row["bias"]) for row in rows] == [cell["bias"] for cell in cells]
    assert [row["status"] for row in rows] == [cell["status"] for cell in cells]
    assert all(cell["within_tolerance"] == (cell["status"] == "valid") for cell in cells)
    assert "Which correction to use" in page and "Not settled" in page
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
