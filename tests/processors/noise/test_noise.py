from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from processors import Settings, analyze
from processors.analysis import Analysis
from processors.classification.processor import ClassifyProcessor
from processors.detect import DetectProcessor
from processors.monitor.processor import MonitorProcessor
from sim import simulate_lines, simulate_material
from tests.builders import COSIMA
from tofcore import Spectrum
from tofcore.formats import read_spectrum
from tofcore.spectrum import Frame
from validation.feeding import feed
from validation.noise import PLAIN, SMALL, digitised, expected, is_noticed


def case(name):
    return read_spectrum(Path(__file__).parent / f"{name}.csv")


def said(report, kind):
    return [one["message"] for one in report["caveats"] if one["kind"] == kind]


def test_a_fixed_size_of_an_ion_is_divided_out_of_all_but_the_raw_sums():
    spectrum = case("one-ion-is-255")
    report = analyze(spectrum, Settings(watch_ions=("24Mg",)))
    assert [peak["counts"] for peak in report["peaks"]] == pytest.approx([60, 25], abs=1)
    assert report["watch"][0]["precision"] == pytest.approx(60**-0.5, rel=0.05)
    assert report["classification"]["ions"] <= spectrum.total_counts / 255
    (caveat,) = said(report, "not_poisson")
    assert "multiples of 255" in caveat
    assert report["total_counts"] == Analysis(spectrum).peak_list.total_counts == 61_965


def test_multiples_give_what_the_ions_give_even_if_a_reader_called_them_scaled():
    ions = simulate_material("olivine", 5000, 1).spectrum()
    plain = analyze(ions)
    report = analyze(replace(ions, counts=7 * ions.counts, values="scaled"))
    for section in ("calibration", "peaks", "classification", "mixture"):
        assert report[section] == plain[section]


@pytest.mark.parametrize(
    "pulses",
    [
        {"spread": 0.5},
        {"length": 5},
        {"length": 2, "spread": 0.3},
        {"length": 8, "spread": 0.3, "smooth": True},
        {"length": 4, "spread": 0.3, "baseline": (100, 3)},
        {"baseline": (9, 3)},
        {"spread": 0.5, "stray": 5000},
        {"length": 6, "spread": 0.3, "smooth": True, "stray": 3000},
    ],
    ids=str,
)
def test_other_pulses_get_no_fit_and_count_for_no_more_than_their_ions(pulses):
    analysis = Analysis(digitised(np.random.default_rng(3), 200, **pulses))
    product = analysis.detection.as_product()
    assert product["peaks"] is None and "not Poisson" in product["dead_time"]["reason"]
    assert said(product, "not_poisson")
    # Of 60 ions. Spread and pile-up leave fewer; so does the upper bound on a filled floor.
    least = 15 if "stray" in pulses else 30
    assert least < analysis.spectrum.counts[7430:7465].sum() < 76


def test_ragged_lines_are_noticed_without_any_stray_ion():
    random = np.random.default_rng(0)
    ions = random.poisson(expected(np.array([7446.0]), np.array([400]), 40, SMALL.bins))
    counts = np.rint(random.gamma(4 * ions, 25)).astype(np.int64)
    assert Analysis(Spectrum(counts, SMALL)).detection.peaks is None


def test_a_baseline_with_less_noise_than_counts_is_noticed():
    spectrum = digitised(np.random.default_rng(0), 20, 3, 0.3, (1000, 3), stray=5000)
    assert "on a level of 1,00" in Analysis(spectrum).noise.caveats[0]


@pytest.mark.parametrize("kind", list(PLAIN)[2:])
def test_plain_counts_are_left_alone(kind):
    assert not any(is_noticed(PLAIN[kind][0](np.random.default_rng(seed))) for seed in range(10))


def test_curves_without_noise_and_round_numbers_are_left_alone():
    times = np.array([3000.5, 5000.5, 9000.5])
    curve = np.rint(expected(times, np.full(3, 1e5), 4, SMALL.bins) + 20).astype(np.int64)
    by_hand = np.zeros(SMALL.bins, np.int64)
    by_hand[times.astype(int)[:, None] + np.arange(5)] = 100, 400, 900, 400, 200
    assert not is_noticed(Spectrum(curve, SMALL)) and not is_noticed(Spectrum(by_hand, SMALL))


@pytest.mark.parametrize(
    ("name", "counts", "words"),
    [
        ("clipped-top", [42_023, 10_000, 11_000], "clipped at 4,095"),
        ("dead-time-unstated", [17_236, 4584, 4915], "fires in 86% of the shots"),
    ],
)
def test_an_overloaded_line_is_one_flagged_line(name, counts, words):
    report = analyze(case(name))
    peaks = report["peaks"]
    assert [peak["species"][0]["formula"] for peak in peaks] == ["24Mg", "25Mg", "26Mg"]
    assert [peak["flags"] for peak in peaks] == [["saturated"], [], []]
    assert [peak["counts"] for peak in peaks] == pytest.approx(counts, rel=0.002)
    assert abs(peaks[0]["mz"] - 23.98449) < 2 * peaks[0]["mz_sigma"]
    assert report["line_shape"]["fwhm_bins"] == pytest.approx(peaks[2]["fwhm_bins"], rel=0.02)
    (caveat,) = said(report, "saturated")
    assert words in caveat


def test_a_clipped_spectrum_gets_no_class():
    report = analyze(case("clipped-top"))
    assert report["classification"] is None and "clipped" in said(report, "not_classified")[0]


def test_a_line_that_stands_apart_from_a_clipped_one_is_kept():
    mean = expected(np.array([7446.0, 7462, 7598]), np.array([8e4, 8e3, 1e4]), 5, SMALL.bins)
    counts = np.random.default_rng(0).poisson(mean + 0.05).clip(0, 4000)
    peaks = Analysis(Spectrum(counts, SMALL)).detection.peaks
    assert [peak.time_bins for peak in peaks] == pytest.approx([7446, 7462, 7598], abs=0.2)
    assert ["saturated" in peak.flags for peak in peaks] == [True, False, False]


def test_live_a_digitiser_raises_no_alarm_and_is_classified_by_its_ions():
    lines, instrument = {"24Mg": 0.05, "28Si": 0.02}, COSIMA.replace(bins=32_768)
    exposure = simulate_lines(lines, 4000, 0, instrument, background_per_shot=0.05)
    frames = [Frame(shots, bins, 255 * counts) for shots, bins, counts in exposure.frames(200)]
    ions = exposure.spectrum()
    *_, (_, monitored) = feed(MonitorProcessor(), ions, frames)
    assert monitored["alarms"] == []
    assert monitored["segments"][0]["total_counts"] == 255 * ions.total_counts
    *_, (_, running), _ = feed(ClassifyProcessor(), ions, frames)
    assert 0.8 < running["classification"]["ions"] / ions.total_counts <= 1


def test_live_no_pulse_is_announced_as_a_line():
    instrument = COSIMA.replace(bins=32_768)
    exposure = simulate_lines({"24Mg": 0.05}, 2000, 0, instrument, background_per_shot=0.1)
    frames = [Frame(shots, bins, 255 * counts) for shots, bins, counts in exposure.frames(200)]
    *_, (context, _) = feed(DetectProcessor(), exposure.spectrum(), frames)
    assert [one["event"] for one in context.announced.values()].count("appeared") == 1


def test_an_overloaded_line_is_not_watched():
    report = analyze(case("clipped-top"), Settings(watch_ions=("24Mg", "25Mg")))
    assert [one["ions"] for one in report["watch"]] == [None, pytest.approx(10_000, rel=0.002)]
