import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors import Context, Settings, analyze
from processors.report import final_products
from processors.self_calibration import LiveCalibration, self_calibrate
from sim import load_scenario, simulate_lines, simulate_material
from tests.builders import COSIMA, poisson_spectrum
from tofcore import InputError, Instrument, Spectrum, ion_mz
from tofcore.formats import read_spectrum
from tofcore.line_shape import LineShape

USUAL = dict.fromkeys(["H", "C", "CH3", "Na", "28Si", "In"], 3000)
MASSES = np.array([1.0, 28.0, 115.0])


def guessed(spectrum, offset_bins, slope_share):
    instrument = spectrum.instrument.replace(
        calibration_offset=4000.0 + offset_bins, calibration_slope=1600.0 * (1 + slope_share)
    )
    return replace(spectrum, instrument=instrument)


def error_bins(fit, true=COSIMA.calibration):
    return np.abs(fit.calibration.time_bins(MASSES) - true.time_bins(MASSES)).max()


@pytest.mark.parametrize("polarity", ["positive", "negative"])
@pytest.mark.parametrize("profile", ["cosima", "cosima-broad"])
def test_a_mineral_gives_its_scale_from_any_corner_of_the_stated_reach(polarity, profile):
    exposure = simulate_material("albite", shots=60_000, instrument=profile, polarity=polarity)
    spectrum = exposure.spectrum()
    for corner in [(30, 0.003), (30, -0.003), (-30, 0.003), (-30, -0.003)]:
        for stated in (polarity, None):
            fit = self_calibrate(replace(guessed(spectrum, *corner), polarity=stated))
            assert fit.polarity == polarity
            assert error_bins(fit, exposure.calibration) < 0.1 * spectrum.instrument.fwhm_bins


def test_dead_time_does_not_shift_the_scale():
    # Uncorrected, 2 ions a shot are 0.56 bins early; the lines' own errors are near 0.01.
    lines = {"H": 0.2, "CH3": 0.2, "Na": 2.0, "28Si": 2.0, "In": 2.0}
    assert error_bins(self_calibrate(simulate_lines(lines, shots=50_000).spectrum())) < 0.04


def test_a_blended_line_does_not_pull_the_scale():
    # The blend lies 0.6 bins from Na; the others fix the scale to 0.02.
    fit = self_calibrate(guessed(poisson_spectrum(USUAL | {22.9965: 3000}), 10, 0))
    assert error_bins(fit) < 0.08


def test_tailed_lines_are_placed_by_their_tops():
    shape, edges = LineShape(12.0, tail_fraction=0.6, tail_fwhm=1.0), np.arange(25_001) - 0.5
    near = np.linspace(0, 10, 1001)
    top = near[shape.shares(near, 0.0).argmax()]
    times = [COSIMA.calibration.time_bins(ion_mz(formula)) - top for formula in USUAL]
    counts = np.random.default_rng(0).poisson(sum(50_000 * shape.shares(edges, t) for t in times))
    spectrum = Spectrum(counts, COSIMA.replace(bins=25_000, fwhm_bins=None), polarity="positive")
    # A window as wide as these lines is centred 1.1 bins late; a narrow one keeps a quarter.
    assert error_bins(self_calibrate(guessed(spectrum, 20, 0))) < 0.45


def test_the_stated_errors_match_the_scatter():
    pulls = []
    for seed in range(60):
        fit = self_calibrate(guessed(poisson_spectrum(USUAL, 0.1, seed), 12, 0.001))
        mz = fit.calibration.mz(COSIMA.calibration.time_bins(MASSES[1:2]))
        pulls.append((mz - 28) / fit.mz_sigma(mz))
    # The width of 60 pulls scatters by 0.09, and the allowance for real lines narrows it.
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.27


def test_the_report_lists_lines_and_residuals():
    section = self_calibrate(guessed(poisson_spectrum(USUAL), 20, 0)).as_dict()
    assert [line["formula"] for line in section["lines"]] == list(USUAL)
    assert section["refitted"] and 0 < section["residual_ppm"] < 50


@pytest.mark.parametrize("lines", [0, 2, 5, 30, 300])
def test_lines_at_random_masses_leave_the_scale_alone(lines):
    for seed in range(5):
        random = np.random.default_rng(seed)
        mz = random.integers(1, 300, lines) * random.uniform(0.999, 1.0013, lines)
        counts = 10 ** random.uniform(1.5, 4.5, lines)
        fit = self_calibrate(poisson_spectrum(dict(zip(mz, counts, strict=True)), 0.1, seed))
        assert fit.calibration == COSIMA.calibration and not fit.refitted
        assert "given mass scale is kept" in fit.warnings[0]


@pytest.mark.parametrize("excess", [0.0, 0.05, 0.25, -0.25])
def test_a_comb_is_not_pulled_onto_the_metals(excess):
    fit = self_calibrate(poisson_spectrum(dict.fromkeys(np.arange(20, 120) + excess, 2000)))
    assert fit.calibration == COSIMA.calibration


def test_the_benchmark_scenario_keeps_its_scale(shared):
    (exposure,) = load_scenario(shared / "scenarios" / "bench.toml", shots=100_000).exposures()
    assert self_calibrate(exposure.spectrum()).calibration == COSIMA.calibration


def test_the_copper_grid_loses_its_400_ppm(shared):
    spectrum = read_spectrum(shared / "data" / "phi-cu-grid" / "spectrum.csv")
    peaks = final_products(spectrum, Settings(), ["detect"])["detect"]["peaks"]
    for formula in ("Na", "Al", "K", "63Cu", "65Cu", "Cs", "C2H3", "C3H5"):
        peak = min(peaks, key=lambda peak: abs(peak["mz"] - ion_mz(formula)))
        assert peak["species"][0]["formula"] == formula
        assert peak["mz"] == pytest.approx(ion_mz(formula), rel=30e-6)


def test_own_lines_replace_the_built_in_ones():
    spectrum = guessed(poisson_spectrum({"9Be": 3000, "Rh": 3000}), 15, -0.001)
    assert not self_calibrate(spectrum).refitted
    fit = self_calibrate(spectrum, Settings(calibration_lines=("9Be", "Rh", "Tb")))
    assert [line.formula for line in fit.lines] == ["9Be", "Rh"]
    assert error_bins(fit) < 0.15
    assert "Tb" in fit.warnings[0]


@pytest.mark.parametrize("lines", [("Na",), ("Na", "23Na"), ("Na", "Qq")])
def test_own_lines_that_cannot_give_a_scale_are_refused(lines):
    with pytest.raises(InputError):
        self_calibrate(poisson_spectrum(), Settings(calibration_lines=lines))


def test_a_kept_scale_that_known_lines_contradict_says_so_and_widens_its_errors():
    spectrum = guessed(poisson_spectrum(USUAL), 2, 0)
    report = analyze(spectrum, Settings(recalibrate=False))
    assert (report["calibration"]["offset"], report["calibration"]["offset_sigma"]) == (4002, None)
    assert "scale_contradicted" in [caveat["kind"] for caveat in report["caveats"]]
    for peak, formula in zip(report["peaks"], USUAL, strict=True):
        assert 0.8 < abs(peak["mz"] - ion_mz(formula)) / peak["mz_sigma"] < 1.1


def test_a_kept_scale_is_trusted_only_where_known_lines_bear_it_out():
    settings = Settings(recalibrate=False)
    assert not self_calibrate(poisson_spectrum(USUAL), settings).warnings
    (caveat,) = self_calibrate(poisson_spectrum({"Rh": 3000}), settings).warnings
    assert caveat.kind == "scale_kept" and "error is unknown" in caveat


def test_the_copper_grid_admits_its_400_ppm(shared):
    spectrum = read_spectrum(shared / "data" / "phi-cu-grid" / "spectrum.csv")
    report = analyze(spectrum, Settings(recalibrate=False))
    peak = max((one for one in report["peaks"] if 62 < one["mz"] < 64), key=lambda p: p["counts"])
    assert 350e-6 < abs(peak["mz"] / ion_mz("63Cu") - 1) < 1.2 * peak["mz_sigma"] / peak["mz"]
    assert any("known lines contradict it" in warning for warning in report["warnings"])


def test_counts_that_change_in_place_get_a_new_scale():
    spectrum = poisson_spectrum(USUAL)
    before = self_calibrate(spectrum).calibration.offset
    spectrum.counts[:] = np.roll(spectrum.counts, 10)
    assert self_calibrate(spectrum).calibration.offset == pytest.approx(before + 10, abs=0.1)


def test_the_live_scale_is_refined_as_the_counts_grow():
    live, fits = LiveCalibration(), []
    for frame in range(1, 101):
        lines = dict.fromkeys(USUAL, 3 * frame)
        spectrum = guessed(poisson_spectrum(lines, shots=200 * frame), 20, 0)
        fits.append(live.fit(Context(spectrum, frame=frame)))
    assert not fits[0].refitted and error_bins(fits[-1]) < 0.5
    assert len(set(map(id, fits))) < 15


@given(
    st.integers(1, 3000),
    st.floats(-1e4, 1e4) | st.just(0.0),
    st.floats(1e-3, 1e6) | st.just(500.0),
    st.none() | st.floats(1e-3, 1e5),
    st.sampled_from(["counts", "scaled"]),
    st.sampled_from([(), ("H", "Na")]),
)
def test_any_histogram_gives_a_scale_that_json_can_hold(bins, offset, slope, fwhm, values, own):
    instrument = COSIMA.replace(
        bins=bins, calibration_offset=offset, calibration_slope=slope, fwhm_bins=fwhm
    )
    counts = (np.random.default_rng(bins).pareto(0.7, bins)).astype(np.int64)
    spectrum = Spectrum(counts, Instrument(**instrument.model_dump()), 10, values=values)
    fit = self_calibrate(spectrum, Settings(calibration_lines=own))
    assert fit.calibration.slope > 0
    json.dumps(fit.as_dict(), allow_nan=False)
