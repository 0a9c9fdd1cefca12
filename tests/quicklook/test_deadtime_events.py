"""The bench on an event file's shots."""

import json
from dataclasses import replace

import numpy as np
import pytest

import quicklook as ql
from quicklook.studies.dead_time.real.original import take_original
from quicklook.studies.dead_time.real.overlay import Overlay
from quicklook.studies.dead_time.real.resamples import run_resamples
from tests.builders import COSIMA, invoke
from tofcore import InputError

WIDE = COSIMA.replace(bins=16_000, fwhm_bins=60.0, dead_time_ns=4.0)


def simulated(ions_per_shot, shots, seed=0, **keys):
    lines = {24.0: ions_per_shot}
    return ql.simulate(lines, shots=shots, seed=seed, instrument=WIDE, single_ions=True, **keys)


def ions_file(path, shots=3000, ions_per_shot=1.0):
    """Write a narrow line from a detector without dead time, and without a profile."""
    random = np.random.default_rng(0)
    shot = np.repeat(np.arange(shots), random.poisson(ions_per_shot, shots))
    rows = zip(np.rint(random.normal(500, 4, shot.size)).astype(int), shot, strict=True)
    path.write_text("channel,shot\n" + "".join(f"{a},{b}\n" for a, b in rows))
    return path


@pytest.fixture(scope="module")
def dense():
    """A line of 4 ions a shot, which has lost 8 % of them already."""
    return take_original(simulated(4.0, 20_000), "", {})


def test_the_truth_includes_what_the_files_own_detector_lost(dense):
    arrived = dense.line_counts * (1 + dense.own.loss)
    assert arrived == pytest.approx(80_000, abs=4 * 80_000**0.5)
    assert dense.imposed_bins >= 10 * dense.own.bins

    right, nothing = run_resamples(["bin-by-bin", "none"], dense, 10, 0, 1.0)
    assert right.bias == pytest.approx(0, abs=4 * right.bias_sigma) and right.bias_sigma < 0.004
    assert right.status(0.01) != "invalid" == nothing.status(0.01)
    without = replace(dense, own=replace(dense.own, loss=0.0, loss_doubt=0.0))
    assert run_resamples(["bin-by-bin"], without, 10, 0, 1.0)[0].bias > 4 * right.bias_sigma


@pytest.mark.parametrize("ions_per_shot", [0.05, 10.0])
def test_shots_are_thinned_or_overlaid_to_the_yield_and_obey_the_dead_time(dense, ions_per_shot):
    overlay = Overlay(dense, ions_per_shot)
    arrived, recorded = overlay.resample(np.random.default_rng(0))
    expected = ions_per_shot * overlay.shots
    assert arrived.size == pytest.approx(expected, abs=4 * expected**0.5)
    assert recorded.shot_index.max() < overlay.shots and recorded.size < arrived.size
    gaps = np.diff(recorded.bins)[np.diff(recorded.shot_index) == 0]
    assert gaps.min() >= dense.imposed_bins - 1


def test_the_error_is_the_scatter_between_files_however_many_resamples():
    originals = (take_original(simulated(0.5, 2000, seed), "", {}) for seed in range(16))
    cells = [run_resamples(["bin-by-bin"], one, 40, 0, 0.45)[0] for one in originals]
    scatter, sigma = np.std([c.bias for c in cells], ddof=1), np.mean([c.bias_sigma for c in cells])
    assert 0.4 < scatter / sigma < 1.6  # 3.3 σ of the scatter of 16


def test_bursts_stay_in_the_shots_and_fail_a_correction_that_takes_the_yield_as_even():
    original = take_original(simulated(0.3, 30_000, yield_variation=1.0), "", {})
    even, each = run_resamples(["bin-by-bin", "shot-by-shot"], original, 10, 0, 0.25)
    assert even.status(0.01) == "invalid" and even.bias < -0.05
    assert each.bias == pytest.approx(0, abs=4 * each.bias_sigma)


@pytest.mark.parametrize(
    ("name", "own_ns"), [("rims-ti/ti_standard_01.crd", 1.1), ("mr-tof-run/run455.csv", 3.3)]
)
@pytest.mark.long
def test_on_real_runs_a_correction_that_does_nothing_fails(shared, name, own_ns):
    def nothing(counts, shots, dead_time_bins, ions):
        assert np.array_equal(np.bincount(ions.bins, minlength=counts.size), counts)
        return counts

    study = ql.validate_dead_time(nothing, events=shared / "data" / name, max_yield=0.05, trials=6)
    assert not study.passed and "nothing FAILS" in repr(study)
    assert study.users[0].cells == study.verdicts[0].cells
    events = study.to_dict()["events"]
    assert events["own_dead_time_known"] == "measured"
    assert events["own_dead_time_bins"] * events["bin_ns"] == pytest.approx(own_ns, rel=0.2)


def test_the_command_says_what_is_measured_and_what_is_imposed(tmp_path):
    path, out = ions_file(tmp_path / "a&$b$.csv"), tmp_path / "out"
    words = "deadtime", "validate", "--events", path, "--max-yield=0.1", "--trials=8", "--threads=1"
    words += "--bin-ns=2", "--dead-time-ns=0", "--impose-ns=30", "--json", "--out", out
    nothing = "--correction=processors.dead_time:no_correction"
    report = json.loads(invoke(*words, nothing, code=1).splitlines()[0])

    assert report["source"] == str(path) and report["settings"]["bin_ns"] == 2
    assert (report["events"]["imposed_dead_time_bins"], report["events"]["own_loss"]) == (15, 0)
    assert report["corrections"][-1]["status"] == "invalid" and "none" not in report["recommended"]
    page = (out / "report.html").read_text("utf-8")
    assert "a&amp;$b$.csv" in page and "Imposed: a dead time of 30 ns" in page
    assert (out / "cells.csv").read_text("utf-8").count("strongest") == 7 * 4


def test_a_spectrum_without_a_line_is_judged_whole_and_says_so(tmp_path):
    bins = np.random.default_rng(0).integers(300, size=8000)
    rows = "".join(f"{one},{shot // 2}\n" for shot, one in enumerate(bins))
    (path := tmp_path / "flat.csv").write_text(f"channel,shot\n{rows}")
    original = take_original(ql.read(path), "", {})
    assert original.line_counts == 8000 and "misfit" in [one.kind for one in original.caveats]


def test_a_dead_time_that_cannot_be_measured_is_bounded():
    measured = ql.simulate({24.0: 0.05}, shots=20_000, seed=0, single_ions=True)
    unknown = replace(measured.spectrum, instrument=COSIMA.replace(dead_time_ns=None))
    own = take_original(replace(measured, conditions=unknown, spectrum=unknown), "", {}).own
    assert own.known == "bounded" and own.bins >= 5.12
    assert own.loss - own.loss_doubt <= 0.05 / -np.expm1(-0.05) - 1 <= own.loss + own.loss_doubt


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--events sums.csv", "holds sums"),
        ("--events shotless.csv", "which shot"),
        ("--events few.csv", "too few ions"),
        ("--events ions.csv --impose-ns 50", "--bin-ns gives it"),
        ("--events ions.csv --bin-ns 1 --dead-time-ns 5 --impose-ns 10", "at least 25"),
        ("--events ions.csv --polarity negative", "--polarity has no effect"),
        ("--impose-ns 50", "--impose-ns has no effect without --events"),
        ("--bin-ns 1", "--bin-ns has no effect without --events"),
    ],
)
def test_what_cannot_serve_is_refused_with_its_cause(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    ions_file(tmp_path / "ions.csv")
    ions_file(tmp_path / "few.csv", shots=50)
    (tmp_path / "sums.csv").write_text("channel,counts\n" + "".join(f"{n},3\n" for n in range(99)))
    (tmp_path / "shotless.csv").write_text("tof_ns\n" + "".join(f"{n % 97}\n" for n in range(999)))
    with pytest.raises(InputError, match=cause):
        invoke("deadtime", "validate", *words.split())
