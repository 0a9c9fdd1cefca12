"""Slices depend on the frames alone, keep every count, and stay small."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tofcore.spectrum import Frame
from tofcore.timeline import Slicer, slice_frames, slicer, tally
from tofcore.timeline.slicer import Piece
from tofcore.timeline.slices import sum_by_key


def random_frames(size, seed, bins=50):
    draw = np.random.default_rng(seed)
    for number in range(size):
        frame = Frame(
            int(draw.integers(3)), *np.unique(draw.integers(bins, size=9), return_counts=True)
        )
        names = ("a", "b") if number > size // 2 else ("a",)
        yield frame.beside({name: draw.normal() for name in names if draw.random() < 0.7})


@settings(max_examples=40)
@given(st.integers(1, 700), st.integers(0, 99), st.sampled_from([0.003, 0.05, 1]), st.booleans())
def test_it_does_not_matter_when_anyone_looked(size, seed, looks, tight):
    frames, draw = list(random_frames(size, seed)), np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tally, "MOST_TICKS", 256)
        patch.setattr(slicer, "MOST_ENTRIES", 900 if tight else 10**6)
        watched = Slicer()
        for number, frame in enumerate(frames, 1):
            watched.add(Piece(number, *frame[1:]), frame.shots, 9, frame.housekeeping)
            if draw.random() < looks:
                watched.slices()
        found = watched.slices()
        assert found == slice_frames(frames)
    assert len(found) <= 256 and (not tight or found.bins.size <= 900 or len(found) <= 32)
    for index, (first, stop) in enumerate(zip(found.frames, found.frames[1:], strict=False)):
        own = frames[first:stop]
        expected = sum(np.bincount(f.bins, f.counts, 50) for f in own)
        assert found.histogram(50, index, index + 1).tolist() == expected.tolist()
        assert np.diff(found.totals.table[index : index + 2, 1]) == sum(f.shots for f in own)
        if values := [f.housekeeping["a"] for f in own if "a" in f.housekeeping]:
            read = [one[index] for one in found.totals.series("a")]
            assert read == pytest.approx([np.mean(values), min(values), max(values)])


def test_a_long_exposure_stays_small_and_its_last_frames_stay_apart():
    one, bins, counts = Slicer(), np.array([3, 9]), np.array([1, 2])
    for number in range(1, 100_001):
        one.add(Piece(number, bins, counts), 200, 3)
    found = one.slices()
    assert (len(found), found.counts.sum()) == (196, 300_000)
    assert len(found.tally) < 2200
    assert np.diff(found.tally.frames)[-15:].tolist() == [1] * 15


def test_counts_too_large_to_sort_beside_their_keys_are_summed_exactly():
    keys, sums = sum_by_key(np.array([2**40, 1, 2**40]), np.array([2**52, 5, 1]))
    assert (keys.tolist(), sums.tolist()) == ([1, 2**40], [5, 2**52 + 1])
