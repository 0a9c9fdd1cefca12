import io
import os
import subprocess
import sys
from binascii import crc_hqx
from dataclasses import replace
from pathlib import Path

import ccsdspy.utils
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors import analyze
from processors.analysis import Analysis
from processors.telemetry import decode, encode
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ground.report import contents
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Product, as_stream, find_packets
from sim import load_scenario
from tofcore import InputError, Position, read_spectrum

EVERYTHING = 10**9
FROZEN = Path(__file__).parents[2] / "frozen/telemetry-v1.bin"
FROZEN_2 = FROZEN.with_name("telemetry-v2.bin")


@settings(max_examples=40)
@given(st.integers(0, 1500) | st.integers(0, 12_000))
def test_the_budget_is_kept_and_the_peak_list_goes_first(ladder, spare):
    budget = ladder.least_bytes + spare
    packets = ladder.pack(budget)
    assert len(as_stream(packets)) <= budget
    rows = Delivery(packets).rows
    assert (rows is not None and not rows.step) == (
        budget >= ladder.least_budgets()["exact peak list"]
    )
    if any(packet.product > Product.PEAK_LIST for packet in packets):
        assert rows.peak_list.as_dict() == ladder.report.to_dict()["peak_list"]


def test_too_small_a_budget_names_the_minimum(spectrum, ladder):
    with pytest.raises(InputError, match=f"minimum is {ladder.least_bytes} bytes"):
        encode(spectrum, ladder.least_bytes - 1)


def test_a_whole_spectrum_gives_the_report_that_the_file_does(spectrum):
    (decoded,) = decode(encode(spectrum, EVERYTHING))
    assert np.array_equal(decoded.spectrum.counts, spectrum.counts)
    assert decoded.report.pop("telemetry")["whole_spectrum"]
    assert decoded.report == analyze(spectrum)


def test_what_was_not_sent_is_null_with_a_reason(ladder):
    (decoded,) = decode(as_stream(ladder.pack(ladder.least_bytes)))
    report = decoded.report
    assert report["classification"]["label"] == "olivine"
    assert report["total_counts"] == ladder.report.to_dict()["total_counts"]
    assert (report["peak_list"], report["peaks"], decoded.spectrum) == (None, None, None)
    assert "the peak list was not sent" in report["warnings"]


def test_the_ground_finds_names_and_patterns_without_the_spectrum(ladder):
    packets = [one for one in ladder.pack(100_000) if one.product is not Product.SPECTRUM]
    (decoded,) = decode(as_stream(packets))
    report = decoded.report
    assert decoded.spectrum is None
    assert max(report["peaks"], key=lambda peak: peak["counts"])["name"] == "24Mg"
    assert report["patterns"][0]["formula"] == "Mg"


def test_windows_and_rebinned_values_are_the_spectrums_own(spectrum, ladder):
    delivery = Delivery(ladder.pack_all(100))
    rows = [row for row in delivery.bin_rows() if row[0] != "spectrum"]
    assert {row[0] for row in rows} == {"windows", "rebinned"}
    for _, first, width, value in rows:
        assert value == spectrum.counts[first : first + width].sum()


@given(st.data())
def test_damage_costs_exactly_the_packets_that_it_touches(ladder, data):
    packets = data.draw(st.permutations(ladder.pack_all(64)))
    stream = bytearray(as_stream(packets))
    bits = data.draw(st.sets(st.integers(0, 8 * len(stream) - 1), max_size=6))
    for bit in bits:
        stream[bit // 8] ^= 1 << bit % 8
    kept = data.draw(st.just(len(stream)) | st.integers(0, len(stream)))
    ends = np.cumsum([packet.size_bytes for packet in packets])
    hit = set(np.searchsorted(ends, [bit // 8 for bit in bits], side="right"))
    sound = [one for k, one in enumerate(packets) if k not in hit and ends[k] <= kept]
    assert find_packets(bytes(stream[:kept])) == (sound, kept - len(as_stream(sound)))


@settings(max_examples=25)
@given(st.data())
def test_any_packets_in_any_order_give_right_values_and_name_the_rest(spectrum, ladder, data):
    sent = ladder.pack(EVERYTHING)
    arrived = data.draw(st.lists(st.sampled_from(sent), min_size=1, max_size=len(sent) - 1))
    (decoded,) = decode(as_stream(arrived))
    for key in ("shots", "total_counts", "peak_list"):
        assert decoded.report[key] in (None, ladder.report.to_dict()[key])
    for run in decoded.delivery.runs[Product.SPECTRUM]:
        assert np.array_equal(run.values, spectrum.counts[run.first_bin :][: run.values.size])
    assert any("missing or corrupt" in warning for warning in decoded.report["warnings"])


@given(st.binary(max_size=300))
def test_other_bytes_are_refused(stream):
    with pytest.raises(InputError, match=r"no (sound )?packet"):
        list(decode(stream))


def test_another_library_parses_the_packets(ladder):
    packets = ladder.pack_all(64)
    stream = as_stream(packets)
    headers = ccsdspy.utils.read_primary_headers(io.BytesIO(stream))
    assert headers["CCSDS_APID"].tolist() == [packet.product for packet in packets]
    assert headers["CCSDS_SEQUENCE_COUNT"].tolist() == [packet.part for packet in packets]
    raw = list(ccsdspy.utils.iter_packet_bytes(io.BytesIO(stream), include_primary_header=True))
    assert [len(one) for one in raw] == [packet.size_bytes for packet in packets]
    assert {crc_hqx(one, 0xFFFF) for one in raw} == {0}


def test_the_benchmark_spectrum_is_small(shared):
    (exposure,) = load_scenario(shared / "scenarios/bench.toml").exposures()
    least = Ladder(Analysis(spectrum := exposure.spectrum())).least_budgets()
    assert least["exact peak list"] <= 1000
    assert np.array_equal(next(decode(encode(spectrum, 14_300))).spectrum.counts, spectrum.counts)


def test_the_real_copper_grid_takes_less_than_in_version_1(shared):
    spectrum = read_spectrum(shared / "data/phi-cu-grid/spectrum.csv")
    delivery = Delivery(Ladder(Analysis(spectrum)).pack(23_000))  # version 1 took 24,233
    assert np.array_equal(delivery.spectrum.counts, spectrum.counts)


def test_without_its_peak_list_a_spectrum_is_not_guessed_at(ladder):
    sent = ladder.pack(EVERYTHING)
    (decoded,) = decode(as_stream(one for one in sent if one.product is not Product.PEAK_LIST))
    assert decoded.spectrum is None
    assert any(
        "cannot be read without the exact peak list" in w for w in decoded.report["warnings"]
    )


def test_without_the_summary_the_ground_still_knows_how_many_packets_there_were(ladder):
    sent = ladder.pack_all(64)
    (decoded,) = decode(as_stream(sent[1:3]))
    assert [decoded.report["telemetry"][key] for key in ("received", "packets")] == [2, len(sent)]
    assert any(f"2 of {len(sent)} packets came" in one for one in decoded.report["warnings"])


def test_two_encodings_of_one_spectrum_give_no_peak_twice(ladder):
    listed = ladder.least_budgets()["exact peak list"]
    small, large = (ladder.pack(listed + room) for room in (200, 400))
    assert (
        0
        < len(Delivery(small).peaks)
        < len(Delivery(large).peaks)
        == len(Delivery(small + large).peaks)
    )


def test_a_peak_list_says_that_warnings_stayed_on_board(spectrum):
    stream = encode(replace(spectrum, shots=None), 400)
    assert any("warnings that did not come" in w for w in next(decode(stream)).report["warnings"])


def test_version_1_still_opens():
    (decoded,) = decode(FROZEN.read_bytes())
    delivery, counts = decoded.delivery, decoded.spectrum.counts
    assert all(delivery.is_complete(product) for product in Product)
    assert (counts.sum(), counts.argmax(), decoded.spectrum.shots) == (1039, 11671, 2000)
    assert delivery.rows.peak_list.total_counts == delivery.summary.total_counts == 1039
    assert delivery.summary.verdict.label == "albite"
    assert contents(delivery)["peaks"] == 25
    assert max(delivery.peaks, key=lambda peak: peak.counts).mz == pytest.approx(22.989058)
    for _, first, width, value in delivery.bin_rows():
        assert value == counts[first : first + width].sum()


def test_version_2_still_opens():
    """Two passes over a positive and a negative spot, and every product of a third."""
    found = [one.delivery for one in decode(FROZEN_2.read_bytes())]
    assert [(one.number, len(one.batches)) for one in found] == [(0, 1), (1, 2), (2, 2)]
    for one in found:
        assert one.can_be_analysed  # so its counts have the checksum that they had
        assert one.rows.peak_list.total_counts == one.spectrum.total_counts == one.total_counts
    assert [one.total_counts for one in found] == [778, 156213, 20187]
    assert [one.summary.verdict.label for one in found] == ["albite", "dolomite", "sphalerite"]
    assert found[1].summary.conditions.position == Position(10.5, 20, "frozen", 0, 1)
    assert all(found[0].is_complete(product) for product in Product)
    assert len(found[0].peaks) == found[0].summary.peaks_found
    for _, first, width, value in found[0].bin_rows():
        assert value == found[0].spectrum.counts[first : first + width].sum()


@pytest.mark.long
def test_plain_python_decodes_what_the_compiled_coder_wrote():
    script = (
        "import pathlib, sys; from processors.telemetry.ground.decoder import measurements_in;"
        "found = measurements_in(pathlib.Path(sys.argv[1]).read_bytes(), '');"
        "print(sum(one.spectrum is not None for one in found))"
    )
    arguments = sys.executable, "-W", "error::RuntimeWarning", "-c", script, FROZEN_2
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output(arguments, env=plain, text=True) == "3\n"


def test_a_newer_version_is_refused(ladder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("processors.telemetry.packets.VERSION", 3)
        stream = as_stream(ladder.pack(1000))
    with pytest.raises(InputError, match=r"version 3.*upgrade"):
        list(decode(stream))
