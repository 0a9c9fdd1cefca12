import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors import Settings
from processors.peaks import find_peaks, measure_line_shape
from processors.peaks.scan import METHODS
from sim import simulate_lines
from tests.builders import COSIMA, poisson_spectrum
from tofcore import InputError, Instrument, Spectrum, ion_mz, read_spectrum

SHOTS = 360_000
AS_GIVEN = Settings(recalibrate=False)


def simulated(lines, seed=0, **keys):
    return simulate_lines(lines, SHOTS, seed, background_per_shot=0.05, **keys).spectrum()


def nearest(peaks, mz):
    return min(peaks, key=lambda peak: abs(peak["mz"] - mz))


def spread_masses(count, seed):
    return (np.linspace(2, 70, count) + np.random.default_rng(seed).uniform(0, 0.05, count)) ** 2


@pytest.mark.parametrize("method", METHODS)
def test_blanks_rarely_have_a_line(method):
    blanks = (poisson_spectrum({}, (0.05, 1, 30)[seed % 3], seed) for seed in range(30))
    alarms = sum(bool(find_peaks(blank, Settings(method=method)).peaks) for blank in blanks)
    assert alarms <= 4  # at the stated 5 %, five of 30 have a chance of 1.6 %


def test_a_swell_in_the_background_is_no_line():
    level = 3 + 40 * np.exp(-0.5 * ((np.arange(COSIMA.bins) - 30_000) / 2000) ** 2)
    assert find_peaks(Spectrum(np.random.default_rng(1).poisson(level), COSIMA, SHOTS)).peaks == []


@pytest.mark.parametrize(("counts", "level", "least"), [(25, 1.0, 0.90), (15, 0.05, 0.95)])
def test_weak_lines_are_found(counts, level, least):
    found = []
    for seed in range(5):
        masses = spread_masses(200, seed)
        spectrum = poisson_spectrum(dict.fromkeys(masses, counts), level, seed)
        times = np.array([peak["time_bins"] for peak in find_peaks(spectrum).peaks])
        found += [np.abs(times - true).min() < 2 for true in COSIMA.calibration.time_bins(masses)]
    assert np.mean(found) > least - 2 * np.sqrt(least * (1 - least) / len(found))


def test_pulls_of_mass_and_counts_have_unit_width():
    masses = spread_masses(400, 1)
    peaks = find_peaks(poisson_spectrum(dict.fromkeys(masses, 300), 0.5), AS_GIVEN).peaks
    assert len(peaks) == masses.size
    pulls = [
        ((peak["mz"] - mz) / peak["mz_sigma"], (peak["counts"] - 300) / peak["counts_sigma"])
        for peak, mz in zip(peaks, masses, strict=True)
    ]
    # The width of 400 pulls is good to 3.5 %.
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1, 1], abs=0.11)


@pytest.mark.parametrize(("strong", "weak"), [("24Mg", "C2"), ("C2H", "25Mg"), ("14N", "CH2")])
def test_a_blend_is_parted(strong, weak):
    peaks = find_peaks(poisson_spectrum({strong: 2000, weak: 200}, 0.14)).peaks
    assert len(peaks) == 2
    for formula, counts in ((strong, 2000), (weak, 200)):
        peak = nearest(peaks, ion_mz(formula))
        assert peak["counts"] == pytest.approx(counts, abs=4 * peak["counts_sigma"])


def test_a_blend_too_close_to_part_is_flagged():
    centre = COSIMA.calibration.time_bins(60.0)
    pair = {COSIMA.calibration.mz(centre + apart): 1500 for apart in (-0.6, 0.6)}
    peaks = find_peaks(poisson_spectrum(pair | dict.fromkeys(range(10, 40), 3000), 0.1)).peaks
    assert {"wide", "blend"} & set(nearest(peaks, 60.0)["flags"])
    # Chemistry may expect an interference at a whole mass; the fit has no cause for any flag.
    assert (
        sum(peak["flags"] not in ([], ["interference"]) for peak in peaks if peak["mz"] < 50) <= 1
    )


@pytest.mark.parametrize("instrument", ["cosima", "cosima-broad"])
@pytest.mark.parametrize("ions_per_shot", [0.5, 2.0])
def test_ions_and_mass_are_free_of_dead_time(instrument, ions_per_shot):
    found = find_peaks(simulated({87.9: ions_per_shot}, instrument=instrument), AS_GIVEN)
    (peak,) = found.peaks
    assert peak["ions"] == pytest.approx(SHOTS * ions_per_shot, abs=4 * peak["ions_sigma"])
    assert peak["mz"] == pytest.approx(87.9, abs=4 * peak["mz_sigma"])
    assert peak["ions_sigma"] < 0.005 * peak["ions"]
    assert "over 10 %" in found.as_product()["warnings"][0]


def test_a_weak_line_in_a_shadow_is_recovered():
    behind = COSIMA.calibration.mz(COSIMA.calibration.time_bins(87.9) + 6)
    _, weak = find_peaks(simulated({87.9: 1.0, behind: 0.01}), AS_GIVEN).peaks
    assert weak["ions"] == pytest.approx(0.01 * SHOTS, abs=3 * weak["ions_sigma"])
    assert weak["counts"] < 0.92 * weak["ions"]


def test_a_saturated_line_gets_a_lower_bound_and_a_flag():
    found = find_peaks(simulate_lines({87.9: 60.0}, 5000, 0).spectrum())
    peak = max(found.peaks, key=lambda peak: peak["counts"])
    assert "saturated" in peak["flags"]
    assert peak["counts"] <= peak["ions"] <= 60 * 5000
    assert peak["ions_sigma"] is None
    assert "lower bounds" in found.as_product()["warnings"][0]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"shots": None}, "shots"),
        ({"instrument": COSIMA.replace(dead_time_ns=None)}, "dead time"),
        ({"values": "corrected"}, "corrected"),
    ],
)
def test_dead_time_is_not_corrected_on_a_guess(change, reason):
    product = find_peaks(replace(simulated({87.9: 0.05}), **change)).as_product()
    assert [peak["ions"] for peak in product["peaks"]] == [None]
    assert reason in product["dead_time"]["reason"]


def test_the_width_is_measured_and_not_taken_from_the_profile():
    broad = COSIMA.replace(fwhm_bins=5.7)
    spectrum = poisson_spectrum(dict.fromkeys(range(10, 40), 3000), 0.1, instrument=broad)
    found = find_peaks(replace(spectrum, instrument=spectrum.instrument.replace(fwhm_bins=2.5)))
    assert len(found.peaks) == 30
    assert found.line_shape.fwhm_bins_at(12_000.0) == pytest.approx(5.7, rel=0.02)


def test_values_that_are_not_counts_are_declined():
    spectrum = poisson_spectrum({28.0: 1000})
    scaled = replace(spectrum, counts=spectrum.counts / 1000, values="scaled")
    product = find_peaks(scaled).as_product()
    assert product["peaks"] is None
    assert "not counts" in product["warnings"][0]


def test_a_mistyped_method_gets_a_suggestion():
    with pytest.raises(InputError, match="odds-ratio"):
        find_peaks(poisson_spectrum(), Settings(method="odd-ratio"))


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 0, 0, 1, 5, 999, 10**9]), min_size=1, max_size=300),
    st.sampled_from([None, 1, 1000]),
)
def test_any_histogram_gives_finite_numbers(counts, shots):
    instrument = Instrument(bins=len(counts), bin_ns=2.0, dead_time_ns=10.0)
    product = find_peaks(Spectrum(np.array(counts), instrument, shots)).as_product()
    json.dumps(product, allow_nan=False)
    assert all(peak["counts"] >= 0 for peak in product["peaks"])


def test_the_copper_grid_is_calibrated_and_named_with_no_hints(shared):
    peaks = find_peaks(read_spectrum(shared / "data/phi-cu-grid/spectrum.csv")).peaks
    for formula in ("Na", "Al", "K", "63Cu", "65Cu", "Cs", "C2H3", "C3H5"):
        peak = nearest(peaks, ion_mz(formula))
        assert peak["species"][0]["formula"] == formula
        assert peak["mz"] == pytest.approx(ion_mz(formula), rel=30e-6)
    for formula, tail_mz in (("63Cu", 0.07), ("65Cu", 0.07), ("Cs", 0.4)):
        assert not [peak for peak in peaks if 0.003 < peak["mz"] - ion_mz(formula) < tail_mz]


def test_noise_that_makes_a_weak_line_look_wide_does_not_unseat_the_profile():
    for seed in range(25):
        spectrum = poisson_spectrum(dict.fromkeys(spread_masses(200, seed), 25), 1.0, seed)
        assert measure_line_shape(spectrum).fwhm_bins == 2.5
