"""FAST ComTec's list files and histograms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quicklook as ql
from tests.tofcore.formats.builders import damaged, filled, lst, noted, read_or_refuse
from tofcore import InputError

MPA = (
    "[MCS8A A] 1\nrange=4\nmpafmt=asc\n[CHN1]\nTOTALSUM: 12\nSWEEPS: 30\nrange=4\nbitshift=3\n"
    "caloff=80.000000\ncalfact=0.800000\ncalunit=nsec\n"
)
PLAIN = MPA + "[TDAT0,4 ]\n0\n5\n7\n0\n"
CYCLES = MPA + "[TDAT0,12 ]\n[DISPLAY]\nXRANGE=3\nYRANGE=2\n[DATA]\n1 0 5\n2 1 3\n2 2 4\n"


@settings(max_examples=40)
@given(st.lists(st.integers(0, 100), min_size=1, max_size=60), st.booleans())
def test_a_counter_that_wraps_gives_rising_shots(read, gaps, binary):
    sweeps = 1 + np.cumsum(gaps)
    events = read(lst(sweeps, 500 + np.arange(sweeps.size), binary=binary, sweep_bits=8))
    assert events.shot_index.tolist() == (sweeps - 1).tolist()
    assert events.bins.tolist() == list(range(500, 500 + sweeps.size))
    assert events.spectrum.instrument.bin_ns == 0.1


def test_sweeps_start_anew_with_each_cycle(read):
    events = read(lst([1, 50, 99, 2, 98], [7] * 5, preset=100))
    assert (events.shot_index.tolist(), events.spectrum.shots) == ([0, 49, 98, 101, 197], 200)


def test_each_input_is_a_measurement_and_losses_and_start_marks_are_told(tmp_path):
    inputs, lost = np.array([6, 1, 2, 1]), [0, 0, 1, 0]
    (path := tmp_path / "a").write_bytes(lst([1, 1, 1, 2], [0, 10, 20, 10], inputs, lost=lost))
    one, two = ql.read_all(path)
    assert [(m.label, filled(m)) for m in (one, two)] == [
        ("input 1", {10: 2}),
        ("input 2", {20: 1}),
    ]
    assert noted(one, "1 places where it lost") and noted(one, "1 words at time 0")


@pytest.mark.parametrize("place", range(-60, -36))
def test_a_lost_byte_costs_at_most_the_ions_beside_it(read, place):
    whole = lst(300 + np.arange(20), [5000] * 20, binary=True)
    events = read(whole[:place] + whole[place + 1 :])
    assert 18 <= events.bins.size <= 20 and noted(events, "damaged at")
    assert set(events.shot_index) <= set(range(299, 319)) and events.shot_index[-1] == 318


@pytest.mark.parametrize("text", [PLAIN, CYCLES, lst([1, 2], [101, 102]).decode()])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", " \r").encode("utf-8-sig"),
        lambda text: text.replace("0.8", "0,8").upper().rstrip().encode(),
        lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, text, saved):
    clean, other = (getattr(one, "spectrum", one) for one in (read(text), read(saved(text))))
    assert (filled(other), other.shots, other.notes) == (filled(clean), clean.shots, clean.notes)
    assert other.instrument == clean.instrument


@pytest.mark.parametrize(
    "text",
    [PLAIN, CYCLES, MPA + "[TDAT0,4 ]\n1\t5\n2\t7\n", MPA + "[TDAT0,8 ]\n0\n5\n3\n0\n0\n0\n4\n0\n"],
)
def test_every_layout_of_a_histogram_gives_its_flight_times(read, text):
    spectrum = read(text)
    assert (filled(spectrum), spectrum.shots, spectrum.notes) == ({101: 5, 102: 7}, 30, ())
    assert spectrum.instrument.bin_ns == 0.8


def test_cycles_are_frames_and_can_be_cut(tmp_path):
    (path := tmp_path / "a").write_text(CYCLES)
    assert ql.read(path).slices.totals.table[1:, 1:].tolist() == [[10, 5], [20, 8], [30, 12]]
    assert filled(ql.read(path, from_shot=10)) == {102: 7}


def test_a_long_delay_is_noted_and_not_filled_with_bins(read):
    spectrum = read(PLAIN.replace("caloff=80.", "caloff=24000000."))
    assert (filled(spectrum), spectrum.metadata["first_bin_ns"]) == ({1: 5, 2: 7}, 24e6)


def test_a_wrong_sum_and_a_bent_axis_are_told(read):
    assert noted(read(CYCLES.removesuffix("2 2 4\n")), "TOTALSUM of 12")
    assert noted(read(PLAIN.replace("calunit", "calfact2=1e-6\ncalunit")), "calfact2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN[:-2], "3 of the 4 values"),
        (PLAIN.replace("\n7\n", "\n-7\n"), "line 15: .*'-7'"),
        (MPA, "no .DATA."),
        (MPA.encode() + b"[TDAT0,1 ]\n\5\0\0\0", "save it as ASCII"),
        (lst([1], [5]) + b"00010\n", "line 21: a word has 12"),
        (lst([1], [5], binary=True)[:-8], "lists no ion|cut short"),
        (lst([1], [5]).replace(b";datalength", b";x"), "lacks the comments"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "file",
)
def test_a_bad_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


SAMPLES = [PLAIN.encode(), CYCLES.encode(), *(lst([1, 2, 9], [5, 6, 7], binary=b) for b in (0, 1))]


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES).flatmap(damaged))
def test_a_damaged_file_is_read_or_refused(read, content):
    read_or_refuse(read, content)
