"""Flight times and masses, rounded as files round them, lead back to the instrument's bins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.builders import COSIMA, poisson_spectrum
from tests.tofcore.formats.builders import filled, noted, table
from tofcore import Calibration, InputError
from tofcore.formats import PeakListFile

LINES = {"C": 500, "CH3": 800, "Na": 5000, "28Si": 20000, "C2H3": 1500}
COUNTS = poisson_spectrum(LINES, 0.02).counts[:14000].copy()
COUNTS[:7000] = 0
ALL, FILLED = np.arange(7000, COUNTS.size), np.flatnonzero(COUNTS)
EXPECTED = dict(zip(FILLED.tolist(), COUNTS[FILLED].tolist(), strict=True))
SCALE = Calibration(4007.3, 1601.7)  # near the profile's, but not on it


def assert_same_lines(spectrum, bins=FILLED):
    """The bins may be numbered from elsewhere, but must have the same counts and masses."""
    found = np.flatnonzero(spectrum.counts)
    assert np.array_equal(spectrum.counts[found], COUNTS[bins])
    assert np.array_equal(np.diff(found), np.diff(bins))
    masses = spectrum.instrument.calibration.mz(found.astype(float))
    assert masses == pytest.approx(SCALE.mz(bins.astype(float)), rel=3e-5)  # a tenth of a bin
    assert not spectrum.notes


@pytest.mark.parametrize("instrument", [None, COSIMA])
@pytest.mark.parametrize(
    ("bins", "form"),
    [
        (ALL, "{:.2f}"),
        (ALL[::-1], "{:.3f}"),
        (ALL, "{:.5g}"),
        (FILLED, "{:.4f}"),
        (FILLED, "{:.6g}"),
        (np.random.default_rng(0).permutation(ALL), "{:.6f}"),
    ],
)
def test_masses_give_back_the_bins(read, bins, form, instrument):
    text = table("m/z,counts", SCALE.mz(bins * 1.0), COUNTS[bins], row=form + ",{}")
    assert_same_lines(read(text, instrument=instrument))


def test_masses_of_lines_with_no_background_between_them_give_back_the_bins(read):
    bins = np.flatnonzero(COUNTS > 2)
    assert_same_lines(
        read(table("mz,n", SCALE.mz(bins * 1.0), COUNTS[bins], row="{:.4f},{}")), bins
    )


def test_masses_on_the_profiles_scale_keep_its_channels(read):
    text = table("mz,counts", COSIMA.calibration.mz(FILLED * 1.0), COUNTS[FILLED], row="{:.4f},{}")
    spectrum = read(text, instrument=COSIMA)
    assert (filled(spectrum), spectrum.instrument) == (EXPECTED, COSIMA)


@pytest.mark.parametrize("before_offset", [np.abs, lambda mz: np.maximum(mz, 0), lambda mz: mz])
def test_bins_before_the_scales_offset_keep_their_places(read, before_offset):
    mz = before_offset(SCALE.mz(np.arange(COUNTS.size) * 1.0))
    assert filled(read(table("mz,counts", mz, COUNTS, row="{:.5f},{}"))) == EXPECTED


@pytest.mark.parametrize(
    ("bins", "name", "per_ns", "form", "instrument"),
    [
        (ALL, "ToF [µs]", 1e-3, "{:.3f}", None),
        (ALL, "time (us)", 1e-3, "{:.2f}", COSIMA),
        (ALL, "tof_ps", 1e3, "{:.0f}", None),
        (FILLED, "Time (s)", 1e-9, "{:.6E}", None),
        (FILLED, "tof_ns", 1, "{:.1f}", None),
        (FILLED, "tof_ns", 1, "{:.0f}", COSIMA),
    ],
)
def test_flight_times_give_back_the_bins(read, bins, name, per_ns, form, instrument):
    text = table(f"{name},counts", bins * 1.953125 * per_ns, COUNTS[bins], row=form + ",{}")
    spectrum = read(text, instrument=instrument)
    assert filled(spectrum) == EXPECTED
    assert spectrum.instrument.bin_ns == pytest.approx(1.953125, rel=1e-5)
    assert not spectrum.notes


def test_a_column_of_masses_beside_the_channels_gives_the_scale(read):
    mz = SCALE.mz(FILLED * 1.0)
    spectrum = read(table("channel,m/z,counts", FILLED, mz, COUNTS[FILLED], row="{},{:.4f},{}"))
    assert_same_lines(spectrum)


@pytest.mark.parametrize(
    ("names", "axis"),
    [
        ("# binning: 4\nchannel,counts", np.arange(0, COUNTS.size, 4)),
        ("tof_ns,counts", (np.arange(0, COUNTS.size, 4) + 1.5) * 1.953125),
    ],
)
def test_summed_bins_keep_their_masses_and_know_their_width(read, names, axis):
    spectrum = read(table(names, axis, COUNTS.reshape(-1, 4).sum(1) + 1), instrument=COSIMA)
    assert spectrum.instrument.bin_ns == 4 * 1.953125
    assert spectrum.instrument.calibration.mz(3000.0) == pytest.approx(
        COSIMA.calibration.mz(12001.5)
    )


def test_an_axis_in_even_steps_of_mass_is_resampled_with_its_total_and_its_lines(read):
    edges = np.arange(10, 30, 0.004)
    times = np.repeat(FILLED, COUNTS[FILLED]) + np.random.default_rng(0).uniform(
        -0.5, 0.5, COUNTS.sum()
    )
    counts, _ = np.histogram(SCALE.mz(times), edges)
    spectrum = read(table("mz,counts", edges[1:] - 0.002, counts, row="{:.3f},{}"))
    assert (spectrum.total_counts, spectrum.values) == (counts.sum(), "counts")
    mz = spectrum.instrument.calibration.mz(np.arange(spectrum.counts.size) * 1.0)
    assert np.average(mz, weights=spectrum.counts) == pytest.approx(
        np.average(edges[1:] - 0.002, weights=counts), abs=1e-4
    )
    assert noted(spectrum, "not evenly spaced")


def test_too_few_digits_are_pointed_out(read):
    def rounded(form):
        return table("mz,counts", SCALE.mz(FILLED * 1.0), COUNTS[FILLED], row=form + ",{}")

    with pytest.raises(InputError, match="more digits"):
        read(rounded("{:.1f}"))
    shuffled = np.random.default_rng(0).permutation(ALL)
    text = table("mz,counts", SCALE.mz(shuffled * 1.0), COUNTS[shuffled], row="{:.2f},{}")
    assert noted(read(text), "too few digits")


@pytest.mark.parametrize("instrument", [None, COSIMA])
def test_a_table_of_peaks_is_summed_by_mass(read, instrument):
    found = read("mz,counts\n22.9892,10\n27.9764,200\n28.0313,5\n305.1,1\n", instrument=instrument)
    rows = found.peak_list
    assert (rows.inorganic[22], rows.inorganic[27], rows.organic[27]) == (10, 200, 5)
    assert (rows.high_mass[0], rows.total_counts) == (1, 216)


def test_a_dense_table_of_peaks_with_zeros_is_not_taken_for_a_curve(read):
    random = np.random.default_rng(0)
    mz = np.unique((np.repeat(np.arange(10, 200), 4) + random.normal(0, 0.04, 760)).round(4))
    assert isinstance(read(table("mz,counts", mz, random.poisson(1, mz.size))), PeakListFile)


@settings(max_examples=60)
@given(
    name=st.sampled_from(["mz", "tof_ns"]),
    gaps=st.lists(st.sampled_from([1, 1, 1, 1, 2, 3, 50, 1.3]), min_size=2, max_size=60),
    step=st.sampled_from([0.01, 0.37, 2.0]),
    instrument=st.sampled_from([None, COSIMA]),
)
def test_no_axis_loses_a_count(read, name, gaps, step, instrument):
    counts = np.arange(len(gaps)) * 7 % 11
    found = read(
        table(f"{name},counts", 20 + step * np.cumsum(gaps), counts), instrument=instrument
    )
    assert getattr(found, "peak_list", found).total_counts == counts.sum()
