"""Line shapes that the spectrum itself must tell, and two families of lines."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import exponnorm, norm

import quicklook as ql
from processors.analysis import Analysis
from processors.results.peaks import Peak, Shape
from processors.shape.satellites import satellite_caveats
from sim import simulate_material
from tests.builders import COSIMA
from tests.processors.test_detect import watch
from tofcore import Spectrum, ion_mz, read_spectrum
from validation.shapes import CASES, exposure_of, score


@pytest.mark.parametrize(
    ("case", "mineral", "counts", "family"),
    [
        ("plain", "albite", 1e7, "gaussian"),
        ("early tail", "olivine", 1e7, "table"),
        ("shoulder", "calcite", 1e5, "table"),
        ("skew", "corundum", 1e5, "table"),
        ("grain with early tail", "forsterite", 1e6, "table"),
        ("grain 1.6 bins late", "olivine", 1e6, "gaussian"),
    ],
)
def test_an_odd_shape_makes_no_false_lines_and_takes_no_ions(case, mineral, counts, family):
    exposure = exposure_of(mineral, counts, 11, **CASES[case])
    found = Analysis(exposure.spectrum()).detection
    errors = score(found.peaks, exposure)
    assert found.prior.shape.family == family and errors.false_lines <= 2
    assert np.abs(errors.ions_errors).max() < 0.02 and np.abs(errors.ppm).max() < 60
    assert (found.families is not None) == ("late" in case)
    assert Shape.from_dict(found.prior.section().to_dict()) == found.prior.section()


@pytest.mark.parametrize("fwhm_bins", [2, 100])
def test_a_shape_that_the_simulator_cannot_make_is_measured_at_any_width(fwhm_bins):
    """A tenth is in a hump three widths late, and a fifth in an early tail."""
    random, sigma = np.random.default_rng(fwhm_bins), fwhm_bins / 2.355
    times = 6000 + 9000 * np.arange(12) + random.uniform(0, 1000, 12)
    ions, edges = np.geomspace(3e5, 3e3, 12), np.arange(COSIMA.bins + 1) - 0.5
    expected = np.full(COSIMA.bins, 0.1)
    for time, size in zip(times, ions, strict=True):
        near = slice(int(time) - 30 * fwhm_bins, int(time) + 30 * fwhm_bins)
        x = (edges[near.start : near.stop + 1] - time) / sigma
        before = 0.7 * norm.cdf(x) + 0.1 * norm.cdf(x, 7, 2.5) + 0.2 * exponnorm.sf(-x, 3)
        expected[near] += size * np.diff(before)
    instrument = COSIMA.replace(dead_time_ns=0.0, fwhm_bins=None)
    peaks = Analysis(Spectrum(random.poisson(expected), instrument, 10**7)).detection.peaks
    assert len(peaks) <= 14
    for time, size in zip(times[:6], ions, strict=False):
        peak = min(peaks, key=lambda peak: abs(peak.top_bins - time))
        assert peak.counts == pytest.approx(size, rel=0.02)


def test_a_raised_grain_has_its_own_scale_in_the_report_and_live():
    exposure = simulate_material("olivine", 60_000, raised={"offset_bins": 1.6})
    report = ql.analyze(exposure.spectrum())
    substrate, grain = report.families
    assert grain.offset - substrate.offset == pytest.approx(1.6, abs=0.1)
    assert "two_families" in {one.kind for one in report.caveats} and "Family" in repr(report)
    running = watch(exposure, frame_shots=5000)[0][-2]
    for peaks in (report.to_dict()["peaks"], running["peaks"]):
        named = {peak["name"]: peak for peak in peaks}
        for formula, family in (("24Mg", "grain"), ("C2H3", "substrate")):
            assert named[formula]["family"] == family
            assert named[formula]["mz"] == pytest.approx(ion_mz(formula), rel=60e-6)


def test_peaks_that_follow_strong_lines_alike_are_doubted():
    def peak(time, counts, name=None):
        keys = {"time_bins": time, "top_bins": time, "fwhm_bins": 2.5, "name": name}
        return Peak.from_dict({"counts": counts, "counts_sigma": counts**0.5, **keys})

    strong = [peak(1000.0 * k, 1e4 * k, name) for k, name in enumerate(("Na", "Al", "K"), 1)]
    (caveat,) = satellite_caveats(
        strong + [peak(one.top_bins + 12, one.counts / 100) for one in strong]
    )
    assert "1 % of their size 12.0 bins later" in caveat
    unlike = [peak(one.top_bins + 12, 100) for one in strong]
    assert not list(satellite_caveats(strong + unlike))


def test_weak_lines_ahead_of_strong_ones_are_found():
    peaks = Analysis(
        read_spectrum(Path(__file__).with_name("weak-before-strong.csv"))
    ).detection.peaks
    assert len(peaks) == 6
    for peak, time, counts in zip(peaks, (2600, 3300, 3800), (80, 65, 70), strict=False):
        assert abs(peak.top_bins - time) < peak.fwhm_bins / 2
        assert peak.counts == pytest.approx(counts, abs=2 * peak.counts_sigma)


def test_the_real_multi_reflection_run_has_six_lines_and_no_comb(shared):
    run = ql.read(shared / "data/mr-tof-run/run455.csv", columns="tof_ns,shot")
    times_ns = np.array([peak.time_ns for peak in ql.analyze(run).peaks]) - 23_960_000
    assert run.spectrum.instrument.bin_ns <= 0.8
    stated = np.array([432, 693, 1130, 1834, 2468, 3815])
    assert times_ns == pytest.approx(stated, abs=30)
