from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamer import Publisher, Subscriber, running_hub
from streamer.replay import deal_spectrum, order_events, play
from tofcore import InputError, Instrument, Spectrum


def spectrum_of(counts, shots=None):
    return Spectrum(np.array(counts), Instrument(bins=len(counts), shot_rate_hz=100.0), shots)


@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=30),
    st.none() | st.integers(1, 2000),
    st.none() | st.integers(10, 3000),
)
def test_dealing_keeps_every_count_and_shot(counts, shots, frame_shots):
    frames = list(deal_spectrum(spectrum_of(counts, shots), 1, frame_shots).frames)
    total = np.zeros(len(counts), dtype=np.int64)
    for _, bins, gained in frames:
        total[bins] += gained
    assert total.tolist() == counts
    if shots is None:
        assert {frame[0] for frame in frames} == {None}
    else:
        assert sum(frame[0] for frame in frames) == shots


def test_each_frame_gets_counts_in_proportion_to_its_shots():
    frames = list(deal_spectrum(spectrum_of([100_000], 1050), 0, 100).frames)
    expected = [100_000 * shots / 1050 for shots, _, _ in frames]
    # A fair deal fails this once in a thousand seeds.
    assert stats.chisquare([gained.sum() for _, _, gained in frames], expected).pvalue > 1e-3


def test_scaled_values_are_refused():
    with pytest.raises(InputError, match="not counts"):
        deal_spectrum(replace(spectrum_of([0.5]), values="scaled"))


def test_events_keep_their_order():
    bins, shot_index = np.array([2, 2, 0, 1]), np.array([0, 1, 1, 4])
    frames = order_events(spectrum_of([1, 1, 2], 5), bins, shot_index, 2).frames
    assert [(n, where.tolist(), what.tolist()) for n, where, what in frames] == [
        (2, [0, 2], [1, 2]),
        (2, [], []),
        (1, [1], [1]),
    ]


def test_playing_keeps_the_pace_and_stops_when_told(tmp_path):
    waits_s = []
    recording = deal_spectrum(spectrum_of([50], 1_000_000), frame_shots=100_000)
    with running_hub(tmp_path / "hub.sqlite") as address:
        with Publisher(address) as publisher:
            play(recording, publisher, 0.5, lambda _, n: n == 3 and "stopped", waits_s.append)
        with Subscriber(address) as subscriber:
            exposure = subscriber.fetch("last")
    assert (exposure.shots, exposure.end.reason) == (300_000, "stopped")
    assert waits_s == pytest.approx([2000, 4000], rel=0.1)
    assert "synthetic" in exposure.start.notes[0]
