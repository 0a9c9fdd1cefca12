"""The detector from single ions, and the report that allows for it."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quicklook as ql
from processors.dead_time import bin_by_bin, shot_by_shot
from processors.dead_time.by_shot import ShotYields
from tests.processors.response.builders import ECHO, WIDE, exposure, kinds, peak_at, told
from tofcore import Instrument, Spectrum
from tofcore.measurement import Measurement, SingleIons
from tofcore.timeline.ion_list import IonList
from validation.shapes import score

OF_THE_DETECTOR = {"echo", "uneven_yield", "dead_time_contradicted", "dead_time_error"}


def test_a_clean_detector_shows_its_dead_time_and_changes_nothing():
    report = ql.analyze(measured := exposure().measurement())
    found = report.detector
    assert found.dead_time_ns == pytest.approx(10, rel=0.05)
    assert found.dead_time_ns == pytest.approx(10, abs=3 * found.dead_time_sigma_ns)
    assert (found.yield_variation, found.echoes, found.recovery_ns) == (0, [], 0)
    assert not (found.paralysable or report.corrections or OF_THE_DETECTOR & kinds(report.caveats))
    plain = ql.analyze(measured.spectrum)
    assert [one.ions for one in report.peaks] == [one.ions for one in plain.peaks]
    assert plain.detector.dead_time_ns is None and "single ions" in plain.detector.reason


@pytest.mark.parametrize("variation", [0.3, 0.6])
def test_an_uneven_echoing_detector_is_measured_and_allowed_for(variation):
    simulated = exposure(yield_variation=variation, echo=ECHO, seed=round(10 * variation))
    report = ql.analyze(told(simulated.measurement(), dead_time_ns=None))
    found, (echo,) = report.detector, report.detector.echoes
    assert found.dead_time_ns == pytest.approx(10, rel=0.05)
    assert found.yield_variation == pytest.approx(variation, abs=0.05)
    assert echo.delay_bins == pytest.approx(12.3, abs=0.2)
    assert echo.share == pytest.approx(0.01, abs=4 * echo.share_sigma)
    assert peak_at(report, "24Mg").ions == pytest.approx(120_000, rel=0.02)
    assert score(report.peaks, simulated).false_lines == 0
    assert kinds(report.corrections) == {"measured_dead_time", "dead_time_by_shot"}
    assert {"echo", "uneven_yield"} <= kinds(report.caveats)


def test_the_corrections_can_be_turned_off_and_the_warning_stays():
    measured = exposure(30_000, yield_variation=0.6).measurement()
    report = ql.analyze(measured, detector_corrections=False)
    assert peak_at(report, "24Mg").ions < 0.9 * 30_000 and not report.corrections
    assert any("do not allow for that" in one for one in report.warnings)


@pytest.mark.parametrize(
    "change", [{"jump": [{"at": 0.5, "bins": 6}]}, {"fade": [{"factor": 0.2}]}]
)
@pytest.mark.parametrize("variation", [0, 0.5])
def test_changes_in_time_are_neither_variation_nor_echo(change, variation):
    simulated = exposure(60_000, yield_variation=variation, **change)
    report = ql.analyze(simulated.measurement())
    assert report.detector.yield_variation == pytest.approx(variation, abs=0.05)
    assert not report.detector.echoes
    peak = peak_at(report, "24Mg")
    assert peak.ions == pytest.approx(simulated.ions_of("24Mg"), abs=3 * peak.ions_sigma)


@pytest.mark.parametrize("paralysable", [False, True])
def test_a_gradual_or_paralysable_detector_is_known_as_such(paralysable):
    keys = {"paralysable": paralysable, "recovery_ns": 10.0 * (not paralysable)}
    lines = {"24Mg": 2.5, "56Fe": 0.5}
    report = ql.analyze(exposure(30_000, instrument=WIDE, lines=lines, **keys).measurement())
    assert report.detector.paralysable == paralysable
    assert report.detector.dead_time_ns == pytest.approx(10, rel=0.03)
    assert report.detector.recovery_ns == pytest.approx(keys["recovery_ns"], abs=2)
    assert max(one.ions for one in report.peaks) == pytest.approx(75_000, rel=0.02)


def test_a_contradicted_dead_time_is_used_with_a_warning_and_honest_errors():
    measured = exposure(30_000, instrument=WIDE).measurement()
    report = ql.analyze(told(measured, dead_time_ns=15.0))
    assert "dead_time_contradicted" in kinds(report.caveats)
    peak = max(report.peaks, key=lambda one: one.ions)
    assert 0.05 * 30_000 < peak.ions - 30_000 < 2 * peak.ions_sigma


def test_too_few_ions_say_so():
    report = ql.analyze(told(exposure(300).measurement(), dead_time_ns=None))
    found = report.detector
    assert (found.dead_time_ns, found.yield_variation) == (None, None) and "too few" in found.reason
    assert not report.dead_time.corrected


def test_an_even_yield_gives_the_bin_by_bin_formula():
    measured = exposure(20_000).measurement()
    counts, yields = measured.spectrum.counts, ShotYields(measured.ion_list, 20_000, 5.12)
    wanted = bin_by_bin(counts, 20_000, 5.12)[yields.bins]
    assert yields.counts / yields.solve(0).live == pytest.approx(wanted, rel=0.01)


def test_no_variation_is_made_up_where_no_shot_has_two_counts():
    measured = exposure(200_000, lines={"24Mg": 0.001}, background_per_shot=0).measurement()
    counts = measured.spectrum.counts
    corrected = shot_by_shot(counts, 200_000, 5.12, measured.ion_list)
    assert corrected.sum() == pytest.approx(counts.sum(), rel=0.002)


@pytest.mark.parametrize("ions_per_shot", [2.0, 10.0])
def test_a_lone_narrow_line_says_nothing_of_the_yield(ions_per_shot):
    keys = {"lines": {"24Mg": ions_per_shot}, "background_per_shot": 0, "yield_variation": 0.4}
    report = ql.analyze(exposure(30_000, **keys).measurement())
    assert report.detector.yield_variation is None and "variation" in report.detector.reason
    assert max(peak.ions for peak in report.peaks) < 30_000 * ions_per_shot


@settings(max_examples=25)
@given(
    st.sampled_from([25, 300, 2**47]),
    st.sampled_from([1, 3, 5000]),
    st.sampled_from([0, 250, 900]),
    st.sampled_from([None, 0.0, 0.3, 40.0]),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("error")
def test_any_ions_give_a_section_that_json_can_hold(shots, bins, size, dead_time_ns, seed):
    random = np.random.default_rng(seed)
    ions = IonList(np.sort(random.integers(shots, size=size)), random.integers(bins, size=size))
    profile = Instrument(bins=bins, bin_ns=1, dead_time_ns=dead_time_ns)
    spectrum = Spectrum(np.bincount(ions.bins, minlength=bins), profile, shots)
    found = ql.measure_detector(Measurement.of(spectrum, SingleIons.listed(spectrum, ions)))
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["echoes"] == []


def test_the_real_multi_reflection_run_has_its_published_dead_time(shared):
    found = ql.measure_detector(shared / "data/mr-tof-run/run455.csv")
    assert found.dead_time_ns == pytest.approx(3.3, rel=0.1)
    assert found.dead_time_sigma_ns < 0.33 and found.recovery_ns and not found.echoes


def test_the_real_titanium_run_has_natural_ratios(shared):
    report = ql.analyze(shared / "data/rims-ti/ti_standard_01.crd", ratios="46Ti/48Ti,50Ti/48Ti")
    for ratio in report.ratios:
        assert ratio.value == pytest.approx(ratio.natural, rel=0.08)
        assert ratio.value == pytest.approx(ratio.natural, abs=2 * ratio.sigma)
        rare, main = (peak_at(report, ion).ions for ion in ratio.ratio.split("/"))
        assert rare / main == pytest.approx(ratio.natural, rel=0.08)
