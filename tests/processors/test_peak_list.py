import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors import Context, Settings
from processors.peak_list import PeakListProcessor, make_peak_list
from tests.builders import COSIMA, poisson_spectrum
from tofcore import Calibration, Instrument, PeakList, Spectrum
from tofcore.peak_list import HIGH_MASS_EDGES

scales = st.builds(
    Calibration,
    st.floats(-3000, 6000) | st.integers(-50, 50).map(float),
    st.floats(0.01, 3000) | st.integers(1, 200).map(float),
)


@st.composite
def spectra(draw):
    bins = draw(st.integers(1, 5000))
    instrument = Instrument(bins=bins, split_slope=draw(st.sampled_from([0, 0.0015, -0.0015])))
    most = draw(st.sampled_from([1, 3, 2**40]))
    counts = np.random.default_rng(draw(st.integers(0, 99))).integers(0, most, bins)
    return Spectrum(counts, instrument)


def finished(spectrum, **settings):
    processor, context = PeakListProcessor(), Context(spectrum, Settings(**settings))
    processor.start(context)
    return processor.finish(context)


@given(spectra(), scales)
def test_the_rows_hold_every_count_once(spectrum, scale):
    rows = make_peak_list(spectrum, scale)
    assert (rows.inorganic.size, rows.organic.size, rows.high_mass.size) == (300, 300, 30)
    assert rows.total_counts == spectrum.total_counts
    assert PeakList.from_dict(json.loads(json.dumps(rows.as_dict()))).as_dict() == rows.as_dict()


@given(spectra(), scales)
def test_each_bin_goes_to_the_row_that_holds_its_centre(spectrum, scale):
    mz, counts = scale.mz(np.arange(spectrum.counts.size, dtype=float)), spectrum.counts
    masses = np.arange(1, 301)[:, None]
    split = masses * (1 + spectrum.instrument.split_slope)
    edges = np.append(HIGH_MASS_EDGES, np.inf)[:, None]
    rows = make_peak_list(spectrum, scale)
    assert rows.below_range == counts[mz < 0.5].sum()
    assert np.array_equal(rows.inorganic, ((mz >= masses - 0.5) & (mz < split)) @ counts)
    assert np.array_equal(rows.organic, ((mz >= split) & (mz < masses + 0.5)) @ counts)
    assert np.array_equal(rows.high_mass, ((mz >= edges[:-1]) & (mz < edges[1:])) @ counts)


@given(st.integers(0, 99), st.integers(1, 12))
def test_live_rows_hold_the_counts_so_far_while_the_scale_moves(seed, frames):
    whole = poisson_spectrum(dict.fromkeys(["H", "C", "CH3", "Na", "In"], 300), 0.002, seed)
    instrument = whole.instrument.replace(calibration_offset=4020.0)
    ions = np.random.default_rng(seed).permutation(np.repeat(np.arange(COSIMA.bins), whole.counts))
    counts, processor = np.zeros_like(whole.counts), PeakListProcessor()
    processor.start(Context(Spectrum(counts, instrument, 0, "positive")))
    for frame, part in enumerate(np.array_split(ions, frames), 1):
        bins, new = np.unique(part, return_counts=True)
        counts[bins] += new
        spectrum = Spectrum(counts, instrument, 200 * frame, "positive")
        context = Context(spectrum, frame=frame, new_bins=bins, new_counts=new)
        product = processor.update(context)
        scale = Calibration(product["calibration"]["offset"], product["calibration"]["slope"])
        assert product["peak_list"] == make_peak_list(spectrum, scale).as_dict()
    assert processor.finish(context) == finished(Spectrum(whole.counts, instrument, 1, "positive"))


def test_the_split_uses_the_refitted_scale():
    lines = dict.fromkeys(["H", "C", "CH3", "Na", "28Si", "In"], 2000)
    true = poisson_spectrum(lines)
    off = Spectrum(true.counts, true.instrument.replace(calibration_offset=3985.0), 1, "positive")
    silicon = true.counts[12400:12467].sum()  # mass 28 is at 12466.4
    assert finished(off)["peak_list"]["inorganic"][27] == silicon
    assert finished(off, recalibrate=False)["peak_list"]["organic"][27] >= silicon


def test_without_a_scale_there_is_no_list_and_the_reason_is_given():
    product = finished(Spectrum(np.ones(50, np.int64), Instrument(bins=50)))
    assert product["calibration"] is None and product["peak_list"] is None
    assert "no mass scale" in product["warnings"][0]


def test_coarse_bins_are_summed_with_a_warning():
    instrument = Instrument(bins=900, calibration_offset=0.0, calibration_slope=50.0)
    product = finished(Spectrum(np.full(900, 0.25), instrument, values="corrected"))
    assert PeakList.from_dict(product["peak_list"]).total_counts == pytest.approx(225)
    assert any("organic/inorganic" in warning for warning in product["warnings"])
