"""What is worked out on the server for the spectrum."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from processors import Settings
from processors.report import final_products
from processors.results.report import Findings
from quicklook.show.envelope import merge_equal_bins, reduce_to_pixels
from quicklook.show.fit_curves import fit_curves
from sim import simulate_lines
from tofcore import Calibration

histograms = arrays(np.int64, st.integers(1, 300), elements=st.integers(0, 9))
places = st.floats(-50, 400)


@given(histograms, places, places, st.integers(1, 400), st.booleans())
def test_columns_hold_the_extremes_of_every_bin_in_sight(counts, start, end, pixels, by_mass):
    scale = Calibration(20.0, 14.0) if by_mass else None
    found = reduce_to_pixels(counts, start, end, pixels, scale)
    assert len(found.high) <= pixels
    columns = [counts[a:b] for a, b in zip(found.edges, found.edges[1:], strict=False)]
    assert found.high.tolist() == [column.max() for column in columns]
    assert found.low.tolist() == [column.min() for column in columns]
    bins = np.arange(len(counts), dtype=float)
    x = scale.mz(bins) if scale else bins
    for in_sight in bins[(x >= min(start, end)) & (x <= max(start, end))]:
        assert found.edges[0] <= in_sight < found.edges[-1]


def test_one_count_in_a_million_bins_does_not_vanish():
    counts = np.zeros(1_000_000, np.int64)
    counts[765_432] = 1
    found = reduce_to_pixels(counts, -0.5, 999_999.5, 1000)
    assert found.edges[:-1][found.high == 1].tolist() == [765_000]


@given(histograms)
def test_merging_equal_bins_loses_nothing(counts):
    found = merge_equal_bins(counts)
    assert np.array_equal(np.repeat(found.high, np.diff(found.edges)), counts)


def test_the_fit_follows_the_recorded_counts_of_a_line_that_dead_time_distorts():
    spectrum = simulate_lines({27.9764: 1.0, 100.0: 0.1}, shots=100_000, seed=1).spectrum()
    products = final_products(spectrum, Settings(recalibrate=False), ["detect"])
    (curve,) = fit_curves(spectrum, Findings.of(products), 12_000, 13_000)
    bins = np.arange(12_460, 12_467)
    drawn = np.interp(bins, curve["time_bins"], curve["counts"])
    # Five sigma of each bin, and 1 % for the correction's own error; uncorrected it is 60 % off.
    assert np.all(np.abs(drawn - spectrum.counts[bins]) < 5 * np.sqrt(drawn) + 0.01 * drawn)
