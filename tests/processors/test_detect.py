import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from processors import Context
from processors.detect import DetectProcessor
from processors.detect.roster import Roster
from processors.peaks import find_peaks
from processors.results.peaks import Peak
from sim import simulate_lines
from tofcore import Spectrum

LINES = {"Na": 0.1, "28Si": 0.01, "56Fe": 0.002, "Au": 0.0005}
HISTORY = ("id", "first_seen_shots")


def watch(exposure, restart_at=None, frame_shots=200):
    """Return the products frame by frame, the final one last, and the events."""
    counts = np.zeros(exposure.instrument.bins, np.int64)
    context = Context(Spectrum(counts, exposure.instrument, 0, exposure.polarity))
    processor, products = DetectProcessor(), []
    processor.start(context)
    for shots, context.new_bins, context.new_counts in exposure.frames(frame_shots):
        counts[context.new_bins] += context.new_counts
        context.spectrum = replace(context.spectrum, shots=context.spectrum.shots + shots)
        context.frame += 1
        if context.frame == restart_at:
            context.announced = json.loads(json.dumps(context.announced))
            context.new_bins, context.new_counts = np.flatnonzero(counts), counts[counts > 0]
            processor = DetectProcessor()
            processor.start(context)
        products.append(processor.update(context))
    return [*products, processor.finish(context)], list(context.announced.values())


@pytest.fixture(scope="module")
def exposure():
    return simulate_lines(LINES, 80_000, 3, background_per_shot=0.05)


@pytest.mark.parametrize("restart_at", [None, 30])
def test_each_line_appears_once_and_the_strongest_first(exposure, restart_at):
    products, events = watch(exposure, restart_at)
    appeared = [event for event in events if event["event"] == "appeared"]
    assert [round(event["mz"]) for event in appeared] == [23, 28, 56, 197]
    assert {event["event"] for event in events} == {"appeared", "refined"}
    assert (appeared[0]["name"], appeared[0]["species"]) == ("Na", "Na")
    assert appeared[0]["score"] > 0.9
    assert {one["peaks"][0]["name"] for one in products} == {"Na"}
    shots = [event["first_seen_shots"] for event in appeared]
    assert shots[0] == 200
    assert shots == sorted(shots)
    assert [peak["first_seen_shots"] for peak in products[-1]["peaks"]] == shots


def test_a_line_keeps_its_id_in_every_product(exposure):
    products, _ = watch(exposure)
    seen = {(peak["id"], round(peak["mz"])) for one in products for peak in one["peaks"]}
    assert seen == {(1, 23), (2, 28), (3, 56), (4, 197)}


def test_live_ions_follow_the_truth(exposure):
    products, _ = watch(exposure)
    for frame in (50, 200, 399):
        sodium = products[frame - 1]["peaks"][0]
        assert sodium["ions"] == pytest.approx(0.1 * 200 * frame, abs=4 * sodium["ions_sigma"])


@pytest.mark.parametrize("frame_shots", [200, 7000])
def test_the_final_product_depends_on_the_histogram_alone(exposure, frame_shots):
    products, _ = watch(exposure, frame_shots=frame_shots)
    live = [peak | dict.fromkeys(HISTORY) for peak in products[-1]["peaks"]]
    assert live == find_peaks(exposure.spectrum()).peaks


def test_a_neighbour_splits_from_the_line_that_hid_it():
    _, events = watch(simulate_lines({"24Mg": 0.02, "C2": 0.002}, 100_000, 1))
    assert Counter(event["event"] for event in events if event["event"] != "refined") == {
        "appeared": 1,
        "split": 1,
    }
    assert [event["parent"] for event in events if event["event"] == "split"] == [1]


def test_a_pair_that_comes_wholly_apart_is_a_split_too():
    def peak(time_bins, **more):
        return Peak(counts=20, time_bins=time_bins, time_sigma_bins=0.3, fwhm_bins=2.5, **more)

    context = Context(simulate_lines({}, 1).spectrum())
    roster = Roster(context)
    roster.announce([peak(97.6)], set(), context)
    roster.announce([peak(96.9), peak(100.7, id=1), peak(110.0)], {1}, context)
    assert [one["event"] for one in context.announced.values()] == ["appeared", "split", "appeared"]


def test_a_line_that_the_final_spectrum_does_not_bear_out_is_withdrawn():
    burst = simulate_lines({"Na": 0.1}, 200, 0).spectrum()
    context = Context(burst, frame=1, new_bins=np.flatnonzero(burst.counts))
    context.new_counts = burst.counts[context.new_bins]
    processor = DetectProcessor()
    processor.start(context)
    assert len(processor.update(context)["peaks"]) == 1
    flood = np.random.default_rng(0).poisson(100, burst.counts.size)
    context.spectrum = replace(burst, counts=burst.counts + flood, shots=10**6)
    assert processor.finish(context)["peaks"] == []
    assert [event["event"] for event in context.announced.values()] == ["appeared", "withdrawn"]


def test_the_roster_looks_at_a_peak_no_more_often_when_there_are_many():
    def looks_a_peak(count):
        looks = Counter()

        class Spied(Peak):
            def __getattribute__(self, key):
                looks[key] += 1
                return super().__getattribute__(key)

        facts = dict.fromkeys(("mz", "mz_sigma", "time_sigma_bins", "fwhm_bins", "counts"), 1.0)
        peaks = [Spied(**facts, time_bins=3.0 * n, flags=["blend"]) for n in range(count)]
        context = Context(simulate_lines({}, 1).spectrum())
        roster = Roster(context)
        roster.announce(peaks[::2], set(), context)
        roster.announce(peaks, set(), context)
        assert len(roster.standing()) == count
        return looks.total() / count

    assert looks_a_peak(2000) < 1.5 * looks_a_peak(200)
