from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors import Settings
from processors.analysis import Analysis
from processors.telemetry.campaign.allocation import ASKABLE, as_asked, by_interest, enlist
from processors.telemetry.campaign.interest import Sight, assess
from processors.telemetry.ground.decoder import packets_by_exposure
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ground.roll import call_roll, roll_warnings
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Product, as_stream
from processors.telemetry.payloads.peak_rows import ReceivedRows
from processors.telemetry.payloads.summary import verdict_of
from sim import simulate_material
from tofcore import InputError, load_instrument

SHORT = load_instrument("cosima").replace(bins=24_000)
SPOTS = (("olivine", 4000, 0.01), ("calcite", 400_000, 0.01), ("pyrene", 9000, 0.3))
EVERYTHING = 10**9


@pytest.fixture(scope="module")
def spectra():
    """One of a single packet, one with two of peaks, one with much background, and a twin."""
    own = [
        simulate_material(material, shots, 7, SHORT, background_per_shot=noise).spectrum()
        for material, shots, noise in SPOTS
    ]
    return [*own, own[0]]


@pytest.fixture(scope="module")
def ladders(spectra):
    return enlist([Ladder(Analysis(one)).stowed() for one in spectra])


def size(packings):
    return len(as_stream(packet for own in packings for packet in own))


def over_a_bad_link(data, packets):
    """Return some of the packets, in any order and perhaps twice."""
    kept = [one for one in packets if data.draw(st.integers(0, 3))]
    return data.draw(st.permutations(kept + kept[:2]))


def on_the_ground(packets, ladders):
    exposures = packets_by_exposure(as_stream(packets))[0] if packets else []
    by_tag = {own[0].tag: own for own in exposures}
    return [Delivery(by_tag.get(one.tag, ())) for one in ladders]


def check(delivery, spectrum, whole):
    """All that the ground has is right."""
    for run in delivery.runs[Product.SPECTRUM]:
        assert np.array_equal(run.values, spectrum.counts[run.first_bin :][: run.values.size])
    if delivery.rows and not delivery.rows.step:
        assert delivery.rows.peak_list.as_dict() == whole.rows.peak_list.as_dict()
    assert len(delivery.peaks) == len(delivery.peak_places) <= len(whole.peaks)
    assert {one.counts for one in delivery.peaks} <= {one.counts for one in whole.peaks}


@settings(max_examples=60)
@given(st.data())
def test_two_passes_keep_their_budgets_and_send_nothing_twice(spectra, ladders, data):
    interests = data.draw(st.lists(st.floats(0, 3), min_size=4, max_size=4))
    least = sum(one.least_bytes for one in ladders)
    budget = least + data.draw(st.integers(0, 1500) | st.integers(0, 12_000))
    first = by_interest(ladders, interests, budget)
    assert size(first) <= budget
    arrived = over_a_bad_link(data, [packet for own in first for packet in own])
    held = on_the_ground(arrived, ladders)

    rests = [one.less(own) for one, own in zip(ladders, held, strict=True)]
    order = data.draw(st.permutations(range(4)))[: data.draw(st.integers(0, 4))]
    asked = {place: data.draw(st.sampled_from(ASKABLE)) for place in order}
    second = as_asked(rests, asked, budget := data.draw(st.integers(0, 8000)))
    assert size(second) <= budget
    for place, (own, before) in enumerate(zip(second, held, strict=True)):
        assert place in asked or not own
        had = {packet.payload for packets in before.received.values() for packet in packets}
        assert not had & {packet.payload for packet in own}
        assert not before.peak_places & Delivery(own).peak_places
        assert not (before.summary and Delivery(own).summary)
    arrived += over_a_bad_link(data, [packet for own in second for packet in own])
    held = on_the_ground(data.draw(st.permutations(arrived)), ladders)

    # A last pass with room enough, and no loss, makes up for all that went wrong.
    rests = [one.less(own) for one, own in zip(ladders, held, strict=True)]
    last = as_asked(rests, dict.fromkeys(range(4), Product.SPECTRUM), EVERYTHING)
    final = on_the_ground(arrived + [packet for own in last for packet in own], ladders)
    for spectrum, ladder, before, after in zip(spectra, ladders, held, final, strict=True):
        whole = Delivery(ladder.pack(EVERYTHING))
        check(before, spectrum, whole)
        check(after, spectrum, whole)
        assert after.can_be_analysed
        assert np.array_equal(after.spectrum.counts, spectrum.counts)
        assert not ladder.less(after).pack(EVERYTHING)


@given(st.integers(0, 12_000), st.permutations([0.2, 0.5, 1.5, 3.0]))
def test_lists_go_before_peaks_and_a_standouts_peaks_before_any_spectrum(ladders, spare, interests):
    budget = sum(one.least_bytes for one in ladders) + spare
    found = [Delivery(own) for own in by_interest(ladders, interests, budget)]
    assert all(one.summary for one in found)
    are_exact = all(one.rows and not one.rows.step for one in found)
    assert are_exact == (budget >= sum(one.rungs().lists[-1] for one in ladders))
    assert are_exact or not any(max(one.sent) > Product.PEAK_LIST for one in found)
    has_peaks = [one.can_be_analysed or len(one.peaks) == one.summary.peaks_found for one in found]
    for one, interest in zip(found, interests, strict=True):
        if one.peaks:
            assert all(
                has for has, other in zip(has_peaks, interests, strict=True) if other > interest
            )


def test_a_second_pass_keeps_to_the_order_that_was_asked(ladders):
    asked = dict.fromkeys([0, 1, 2], Product.SPECTRUM)
    budget = sum(ladders[place].rungs().whole for place in (0, 1)) + ladders[2].rungs().lists[-1]
    for room, whole in ((budget, [True, True, False]), (budget - 1, [True, False, False])):
        found = [Delivery(own) for own in as_asked(ladders, asked, room)]
        assert [one.can_be_analysed for one in found] == [*whole, False]


def test_too_small_a_budget_names_the_minimum(ladders):
    least = sum(one.least_bytes for one in ladders)
    with pytest.raises(InputError, match=f"minimum is {least} bytes"):
        by_interest(ladders, [0] * 4, least - 1)


def test_every_exposure_has_a_row_whatever_came_of_it(ladders):
    first, second, _, _ = (one.pack(EVERYTHING) for one in ladders)
    entries = call_roll([Delivery(first), Delivery(second[1:3])], Settings())
    assert [one.number for one in entries] == [1, 2, 3, 4]
    assert [(one.received, one.packets) for one in entries[1:3]] == [(2, len(second)), (0, None)]
    assert (entries[0].holds, entries[3].holds) == ("spectrum", "nothing")
    absent, short = roll_warnings(entries)
    assert absent.endswith("number 3, 4")
    assert short.endswith("number 2")


def sights(materials, seed=0, instrument=SHORT, **keys):
    found = []
    for number, material in enumerate(materials, 100 * seed):
        spot = simulate_material(material, 20_000, number, instrument, **keys)
        analysis = Analysis(spot.spectrum())
        sight = Sight.of(None, ReceivedRows(analysis.peak_list, 0))
        verdict = verdict_of(analysis.classification.section, Settings())
        found.append(replace(sight, shots=spot.shots, verdict=verdict, polarity=spot.polarity))
    return found


def standouts(found, ions=()):
    return {place: one.reason for place, one in enumerate(assess(found, ions)) if one.stands_out}


@pytest.fixture(scope="module")
def common():
    return sights(["dolomite", "orthoclase"] * 9)


def test_like_spots_have_no_standout_and_an_odd_one_is_told_by_its_ions(common):
    assert not standouts(common)
    found = standouts(common + sights(["ilmenite"] * 2, seed=1))
    assert list(found) == [18, 19]
    assert "unlike the others: more at m/z 48" in found[18]


def test_organics_and_strangers_are_named_as_such(common):
    found = standouts(common + sights(["polyethylene", "steel"], seed=1))
    assert "rich in organics" in found[18]
    assert "no class of the reference set fits" in found[19]


def test_a_set_that_fits_nothing_makes_nothing_stand_out(common):
    unknown = common[0].verdict._replace(chances=[("unknown", 10_000)])
    assert not standouts([replace(one, verdict=unknown) for one in common])


def test_a_near_relative_stands_out_by_its_class(common):
    other = replace(common[0], verdict=common[0].verdict._replace(chances=[("calcite", 9900)]))
    assert standouts([*common, other]) == {18: "the only one classed as calcite"}


def test_a_named_ion_picks_the_spots_that_have_it(common):
    found = standouts(common, ["K"])
    assert list(found) == list(range(1, 18, 2))
    assert found[1].startswith("rich in K")


def test_polarities_are_judged_apart_and_an_empty_list_is_last(common):
    negative = sights(["dolomite"] * 2, polarity="negative")
    found = assess([*common, *negative, replace(common[0], counts=None)])
    assert not any(one.stands_out for one in found)
    assert found[-1].score == 0


def test_the_edge_of_a_common_grain_is_no_news():
    whole = {"instrument": "cosima", "spread": 0.3}  # up to the clusters of gold
    spots = sights(["calcite"] * 8, coverage=1, **whole) + sights(["gold"] * 8, 1, **whole)
    spots += sights(["calcite"], 2, coverage=0.5, **whole)
    assert not standouts(spots)
    assert list(standouts([replace(one, verdict=None) for one in spots])) == [16]
