import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from processors.telemetry.coding.running import MAX_COUNT, decode_counts, encode_counts
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.packets import Packet, Product
from processors.telemetry.payloads.peak_rows import peak_list_payloads, read_peak_list
from processors.telemetry.payloads.peak_table import PeakTable, read_peaks
from processors.telemetry.payloads.series import cut_series, read_series
from tofcore import PeakList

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
