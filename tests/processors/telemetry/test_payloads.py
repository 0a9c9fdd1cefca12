import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import poisson

from processors.telemetry.coding.halving import Hints, decode_stretch, encode_stretch
from processors.telemetry.coding.rows import decode_rows, encode_rows
from processors.telemetry.coding.running import MAX_COUNT, decode_counts, encode_counts
from processors.telemetry.coding.shares import MAX_TOTAL
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.packets import Packet, Product
from processors.telemetry.payloads.peak_rows import peak_list_payloads, read_peak_list, values_of
from processors.telemetry.payloads.peak_table import PeakTable, read_peaks
from processors.telemetry.payloads.runs import Guide, read_run, run_payloads
from processors.telemetry.payloads.series import PAYLOAD_BYTES, as_series, cut_series, read_series
from tofcore import PeakList
from tofcore.line_shape import LineShape

counts = st.integers(0, 3) | st.integers(0, 10**6) | st.integers(0, MAX_COUNT)
sizes = st.integers(1, 400)
any_values = (
    arrays(np.int64, sizes, elements=counts)
    | arrays(np.int64, sizes)
    | arrays(np.float64, sizes, elements=st.floats(allow_nan=False, allow_infinity=False))
    | arrays(np.float64, sizes, elements=st.integers(0, 10**7).map(lambda n: n / 1000))
)


@given(arrays(np.int64, sizes, elements=counts), st.integers(1, 500))
def test_the_coder_keeps_to_its_room_and_is_exact(values, room):
    taken, code = encode_counts(values, room)
    assert len(code) <= room
    assert decode_counts(code, taken).tolist() == values[:taken].tolist()


@given(any_values, st.integers(100, 1000))
def test_any_array_comes_back_exactly(values, room):
    pieces = list(cut_series(values, room))
    assert max(len(code) for _, _, code in pieces) <= room
    back = np.concatenate([read_series(one) for one in pieces])
    assert back.dtype == values.dtype
    assert np.array_equal(back, values)


spectra = arrays(
    np.int64,
    st.integers(1, 3000),
    elements=st.integers(0, 3) | st.integers(0, 10**5) | st.integers(0, 10**10),
)
guides = st.builds(
    Guide,
    arrays(np.int64, 631, elements=st.integers(0, 5) | counts).map(PeakList.of_sums),
    st.integers(-(2**26), 2**26),
    st.integers(1, 2**24),
    st.integers(-(2**14), 2**14),
)


@given(spectra, st.sampled_from([1, 3]), st.floats(0.01, 1e4), st.none() | guides)
def test_a_spectrum_comes_back_exactly_however_wrong_its_hints(values, factor, fwhm, guide):
    payloads = run_payloads(values, factor, LineShape(fwhm), guide)
    assert max(map(len, payloads)) <= PAYLOAD_BYTES
    runs = [read_run(one, values.size, guide and guide.rows)[1].values for one in payloads]
    sums = np.add.reduceat(values, np.arange(0, values.size, factor))
    assert np.array_equal(np.concatenate(runs), sums)


@given(spectra, st.integers(0, 2**38), st.integers(1, 2**38))
def test_halving_is_exact_up_to_its_limit(values, floor, sigma):
    values = values // -(-int(values.sum() + 1) // MAX_TOTAL)
    hints = Hints(np.array([0, values.size]), np.array([-1]), np.array([False]), floor, sigma)
    _, code = encode_stretch(values, hints, 100 * values.size)
    assert np.array_equal(decode_stretch(code, hints), values)


@given(arrays(np.int64, 631, elements=st.integers(0, 30) | st.integers(0, MAX_TOTAL)))
def test_rows_are_exact_up_to_their_limit(values):
    values = values // -(-int(values.sum() + 1) // MAX_TOTAL)
    assert np.array_equal(decode_rows(encode_rows(values)), values)


@pytest.mark.parametrize("mean", [0.01, 1.0, 300.0])
def test_an_even_background_costs_little_more_than_its_entropy(mean):
    values = np.random.default_rng(1).poisson(mean, 100_000)
    least_bytes = -poisson.logpmf(values, mean).sum() / np.log(256)
    # Each packet has some 25 bytes of fields, and learns its weights anew.
    assert sum(map(len, run_payloads(values))) < 1.05 * least_bytes + 30


def test_the_guide_finds_the_rows_that_the_peak_list_has(spectrum, ladder):
    rows = ladder.report.peak_list
    first_bins = Guide.of(rows, ladder.report.calibration.calibration, 0.0).first_bins()
    assert np.array_equal(np.add.reduceat(spectrum.counts, first_bins), values_of(rows)[:-1])


def test_the_prior_and_the_peak_list_save_bytes(spectrum, ladder):
    """Against the coder of version 1, which a series still uses."""
    sizes = {one.product: len(one.payload) for one in ladder.pack_all(64)}
    assert sizes[Product.PEAK_LIST] < 0.8 * len(as_series(values_of(ladder.report.peak_list))[2])
    assert sizes[Product.SPECTRUM] < 0.8 * len(as_series(spectrum.counts)[2])


@given(arrays(np.int64, 631, elements=st.integers(0, 30) | st.integers(0, 10**9)))
def test_peak_lists_are_exact_or_within_their_stated_error(values):
    rows = PeakList(values[:300], values[300:600], values[600:630], int(values[630]))
    exact, *companded = map(read_peak_list, peak_list_payloads(rows))
    assert (exact.step, exact.peak_list.as_dict()) == (0, rows.as_dict())
    for received in companded:
        own = received.peak_list
        back = np.r_[own.inorganic, own.organic, own.high_mass, own.below_range]
        assert (np.abs(back - values) <= received.greatest_error(back)).all()


def test_fitted_peaks_move_by_an_eighth_of_their_error_at_most(ladder):
    peaks = ladder.report.to_dict()["peaks"]
    payloads, complete = PeakTable(ladder.report.peaks).payloads(10**6)
    back = [peak.to_dict() for payload in payloads for peak in read_peaks(payload)]
    assert complete
    for sent, received in zip(peaks, back, strict=True):
        assert set(received["flags"]) == set(sent["flags"])
        for key in ("mz", "counts", "ions"):
            sigma = received[f"{key}_sigma"]
            assert abs(received[key] - sent[key]) <= sigma / 8 * (1 + 1e-6)
            assert sigma == pytest.approx(sent[f"{key}_sigma"], rel=0.045)


@given(st.data())
def test_a_packet_that_passes_its_checks_but_holds_nonsense_is_survived(ladder, data):
    packet = data.draw(st.sampled_from(ladder.pack_all(64)))
    place = data.draw(st.integers(0, len(packet.payload) - 1))
    payload = (
        packet.payload[:place] + data.draw(st.binary(max_size=4)) + packet.payload[place + 1 :]
    )
    product = data.draw(st.sampled_from([packet.product, *Product]))
    delivery = Delivery([Packet(product, 0, 0, 1, payload)])
    assert delivery.sent[product] >= 1
    assert not delivery.can_be_analysed
