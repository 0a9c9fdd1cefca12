"""What needs no single ions: echoes, and the error of the dead time."""

from dataclasses import replace

import pytest

import quicklook as ql
from processors import Settings
from processors.analysis import Analysis
from processors.detect import DetectProcessor
from sim import simulate_lines, simulate_material
from tests.builders import COSIMA
from tests.processors.response.builders import ECHO, LINES, exposure, kinds, peak_at
from validation.detector import false_announcements, shadow_edge
from validation.feeding import feed
from validation.shapes import score


@pytest.mark.parametrize(("instrument", "delay_bins"), [("cosima", 12.3), ("cosima-broad", 33.0)])
def test_a_histogram_shows_its_echo_whose_peaks_are_no_lines(instrument, delay_bins):
    echo = [{"delay_bins": delay_bins, "share": 0.01}]
    simulated = exposure(instrument=instrument, echo=echo, single_ions=False)
    report = ql.analyze(simulated.spectrum())
    (found,) = report.detector.echoes
    assert found.delay_bins == pytest.approx(delay_bins, abs=0.5)
    assert found.share == pytest.approx(0.01, rel=0.15)
    echoes = [peak for peak in report.peaks if "echo" in peak.flags]
    assert len(echoes) == len(LINES) and not any(one.id or one.species for one in echoes)
    assert score(report.peaks, simulated).false_lines == 0
    assert peak_at(report, "24Mg").ions == pytest.approx(120_000, rel=0.015)


def test_a_line_on_an_echo_keeps_its_own_ions():
    mz = COSIMA.calibration.mz(COSIMA.calibration.time_bins(23.98449) + 12.3)
    spectrum = exposure(lines=LINES | {mz: 0.01}, echo=ECHO).spectrum()
    peak = min(ql.analyze(spectrum).peaks, key=lambda one: abs(one.mz - mz))
    assert "echo" not in peak.flags and peak.echo_share == pytest.approx(0.39, abs=0.06)
    assert peak.ions == pytest.approx(1200, abs=3 * peak.ions_sigma)


@pytest.mark.parametrize("mineral", ["olivine", "dolomite", "smectite"])
@pytest.mark.parametrize("shape", [[], [{"share": 0.1, "tail_bins": 8}]])
def test_neighbours_and_tails_are_no_echo(mineral, shape):
    assert Analysis(simulate_material(mineral, 2_000_000, 4, shape=shape).spectrum()).echoes == []


def test_echoes_are_not_announced_live():
    assert false_announcements(exposure(40_000, echo=ECHO, single_ions=False)) == 0


def test_live_products_allow_for_the_detector_and_end_as_the_files():
    simulated = exposure(12_000, yield_variation=0.6)
    frames = simulated.frames(2000)
    *_, running, final = (one for _, one in feed(DetectProcessor(), simulated.conditions, frames))
    assert max(peak["ions"] for peak in running["peaks"]) == pytest.approx(12_000, rel=0.06)
    report = ql.analyze(simulated.measurement(2000))
    assert final["detector"] == report.detector.to_dict()
    assert [peak["ions"] for peak in final["peaks"]] == [peak.ions for peak in report.peaks]


@pytest.mark.parametrize("told_share", [0.9, 1.1])
def test_at_the_edge_of_a_shadow_the_error_holds_a_wrong_dead_time(told_share):
    error, pull = shadow_edge(told_share, behind_bins=102, seed=0)
    assert abs(error) > 0.1 and abs(pull) < 3


def test_the_dead_times_error_reaches_only_what_hangs_on_it():
    profile = COSIMA.replace(bin_ns=0.25, dead_time_ns=25.0, fwhm_bins=8.0)
    edge = profile.calibration.mz(profile.calibration.time_bins(55.9344) + 102)
    simulated = simulate_lines({"24Mg": 0.02, "56Fe": 1.0, edge: 0.02}, 100_000, 0, profile)
    spectrum = simulated.spectrum()
    report, exact = ql.analyze(spectrum), ql.analyze(spectrum, dead_time_error=0)
    widening = [a.ions_sigma / b.ions_sigma for a, b in zip(report.peaks, exact.peaks, strict=True)]
    assert widening[:2] == pytest.approx([1, 1], abs=0.01) and widening[2] > 5
    assert "dead_time_error" in set(report.peaks[2].flags) & kinds(report.caveats)

    conditions = replace(simulated.conditions, shots=None)
    live = feed(DetectProcessor(), conditions, simulated.frames(5000), Settings(recalibrate=False))
    *_, running, _ = (product for _, product in live)
    assert "dead_time_error" in running["peaks"][2]["flags"]
