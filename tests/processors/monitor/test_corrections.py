"""Unsteady exposures give the right lines, and what is raw stays raw."""

import numpy as np
import pytest

import quicklook as ql
from processors.analysis import Analysis
from processors.dead_time import bin_by_bin
from processors.monitor.by_slice import ions_of
from processors.peak_list import make_peak_list
from tests.processors.monitor.builders import LINES, SHORT, exposure, measured
from tofcore import ion_mz

FLICKER = [{"start": n / 20 + 0.013, "end": n / 20 + 0.033} for n in range(20)]
FAULTS = {
    "jump": {"jump": [{"at": 0.503, "bins": 2.5}]},
    "far jump": {"jump": [{"at": 0.123, "bins": -45}]},
    "drift": {"drift": [{"bins": -5}]},
    "stretch": {"drift": [{"start": 0.2, "end": 0.7, "ppm": 800}]},
    "sudden stretch": {"jump": [{"at": 0.27, "ppm": -255}]},
    "fade": {"fade": [{"factor": np.exp(-2)}]},
    "gap": {"gap": [{"start": 0.4, "end": 0.7}]},
    "twenty gaps": {"gap": FLICKER},
    "layer": {"layer": [{"at": 0.5, "line": [{"formula": "Si", "ions_per_shot": 1}]}]},
}


def magnesium(report):
    return min(report.peaks, key=lambda peak: abs(peak.mz - ion_mz("24Mg")))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_hot_line_is_right_and_no_line_is_false(fault):
    source = exposure(1, 150_000, seed=7, **FAULTS[fault])
    report = ql.analyze(source)
    assert [peak.mz for peak in report.peaks] == pytest.approx(
        sorted(map(ion_mz, [*LINES, "24Mg"])), rel=6e-5
    )
    found, true_ions = magnesium(report), source.ions_of("24Mg")
    assert found.ions == pytest.approx(true_ions, abs=3.5 * found.ions_sigma)
    assert found.ions_sigma < 0.005 * true_ions
    assert report.corrections
    raw = make_peak_list(source.spectrum(), report.calibration.calibration)
    assert report.peak_list.as_dict() == raw.as_dict()


def test_a_gap_whose_ends_lie_within_long_frames_is_allowed_for():
    source = exposure(1, 150_000, gap=[{"start": 0.25, "end": 0.55}])
    found = magnesium(ql.analyze(source.measurement(15_000)))
    assert found.ions == pytest.approx(source.ions_of("24Mg"), abs=3 * found.ions_sigma)


def test_corrections_can_be_turned_off_and_the_alarm_stays():
    source = exposure(1, **FAULTS["gap"])
    report = ql.analyze(source, time_corrections=False)
    assert magnesium(report).ions == magnesium(ql.analyze(source.spectrum())).ions
    assert magnesium(report).ions < 0.9 * source.ions_of("24Mg")
    assert ([one.kind for one in report.alarms], report.corrections) == (["signal_lost"], [])


def test_aligning_keeps_the_counts_and_the_width_of_a_line():
    source = exposure(0.05, 300_000, background_per_shot=0, drift=[{"bins": 9.3}])
    analysis = Analysis(source.measurement())
    assert analysis.spectrum.total_counts == analysis.recorded.total_counts
    widths = []
    for counts in (analysis.spectrum.counts, exposure(0.05, 300_000).spectrum().counts):
        bins = round(SHORT.calibration.time_bins(ion_mz("Fe"))) + np.arange(-6, 7)
        widths.append(np.cov(bins, fweights=counts[bins]) ** 0.5)
    assert widths[0] == pytest.approx(widths[1], rel=0.03)  # 12,000 counts give each to 0.6 %


def test_a_line_that_is_saturated_for_a_while_is_a_lower_bound():
    source = exposure(1, fade=[{"start": 0.8, "end": 0.8, "factor": 14}])
    report = ql.analyze(source)
    assert {one.kind for one in report.alarms} == {"rate_change", "saturation"}
    assert "saturated" in magnesium(report).flags
    assert magnesium(report).ions < source.ions_of("24Mg")


def test_posteriors_are_corrected_too_and_say_so():
    source = exposure(1, **FAULTS["gap"], **FAULTS["jump"])
    fit = ql.fit(source, species="24Mg", steps=1000)
    (line,) = fit.lines
    assert line.ions.median == pytest.approx(source.ions_of("24Mg"), rel=0.015)
    assert {"drift", "signal_lost", "corrected"} <= {one.kind for one in fit.caveats}


@pytest.mark.parametrize("dead_time_bins", [0.5, 0.9, 5.12, 40])
def test_the_sparse_formula_is_the_dense_one(dead_time_bins):
    slices = measured(exposure(1).frames(50_000)).slices
    ions = ions_of(slices, dead_time_bins, np.full(2, 50_000))
    for index in range(2):
        dense = bin_by_bin(slices.histogram(SHORT.bins, index, index + 1), 50_000, dead_time_bins)
        np.testing.assert_allclose(ions[slices.owners == index], dense[dense > 0], rtol=1e-4)
