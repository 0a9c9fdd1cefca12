"""Each trouble gets its alarm and no other. `python -m validation.monitor` draws many more."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quicklook as ql
from processors.analysis import Analysis
from processors.report import report_on
from sim import simulate_material
from tests.processors.monitor.builders import (
    SHORT,
    alarms,
    drawn_frames,
    exposure,
    kinds,
    measured,
    monitored,
)
from tofcore import InputError, Instrument
from tofcore.spectrum import Frame

BARE = Instrument(bins=SHORT.bins)
NO_DEAD_TIME = SHORT.replace(dead_time_ns=0.0)


def step(at, factor):
    return {"start": at, "end": at, "factor": factor}


@pytest.mark.parametrize(
    ("keys", "kind", "first", "last"),
    [
        ({"jump": [{"at": 0.31, "bins": -1}]}, "drift", 31_000, 100_000),
        ({"jump": [{"at": 0.6, "bins": 7}, {"at": 0.63, "bins": -7}]}, "drift", 60_000, 63_000),
        ({"jump": [{"at": 0.9, "ppm": 400}]}, "drift", 90_000, 100_000),
        ({"gap": [{"start": 0.451, "end": 0.457}]}, "signal_lost", 45_100, 45_700),
        ({"gap": [{"end": 0.3}]}, "signal_lost", 0, 30_000),
        ({"gap": [{"start": 0.1}]}, "signal_lost", 10_000, 100_000),
        ({"gap": [{"start": 0.7}], "background_per_shot": 1}, "signal_lost", 70_000, 100_000),
        ({"fade": [step(0.8, 0.75)]}, "rate_change", 80_000, 100_000),
        ({"fade": [step(0.2, 2), step(0.3, 0.5)]}, "rate_change", 20_000, 30_000),
        ({"yield_variation": 1.5}, "bursts", 0, 100_000),
        ({"mg": 4}, "saturation", 0, 100_000),
    ],
)
def test_a_trouble_gets_one_alarm_with_its_times(keys, kind, first, last):
    (found,) = alarms(exposure(**keys).measurement())
    assert found == (kind, pytest.approx(first, abs=1000), pytest.approx(last, abs=1000))


@pytest.mark.parametrize("mg", [0.001, 1, 2])
def test_a_steady_exposure_has_the_report_of_its_sum(mg):
    source = exposure(mg, seed=2)
    sliced, summed = (report_on(Analysis(one)) for one in (source.measurement(), source.spectrum()))
    assert (sliced.alarms, summed.alarms, summed.segments) == ([], None, None)
    (whole,) = sliced.segments
    assert (*whole.span, whole.total_counts) == (0, 100_000, summed.total_counts)
    assert whole.classification == summed.classification
    assert sliced.but(alarms=None, segments=None).to_dict() == summed.to_dict()


@pytest.mark.parametrize("profile", [SHORT, BARE], ids=["known", "nothing known"])
def test_what_dead_time_does_in_a_hot_fade_is_no_drift_or_new_composition(profile):
    frames = exposure(1.5, fade=[{"factor": 0.1}]).frames(200)
    assert kinds(measured(frames, profile)) == ["rate_change"]


def test_frames_stand_in_for_unknown_shots_and_bins_for_masses():
    source = exposure(jump=[{"at": 0.5, "bins": 4}], gap=[{"start": 0.2, "end": 0.3}])
    report = monitored(measured((Frame(None, *f[1:]) for f in source.frames(1000)), BARE))
    assert [(a.kind, a.first_shot, a.span) for a in report.alarms] == [
        ("signal_lost", None, (20, 30)),
        ("drift", None, (50, 100)),
    ]
    assert "from frame 20 to 30" in report.alarms[0].message


def test_frames_of_unequal_length_are_no_change():
    frames, draw = list(exposure(seed=3).frames(50)), np.random.default_rng(0)
    groups = np.split(np.arange(len(frames)), np.sort(draw.choice(len(frames), 300)))
    uneven = []
    for group in groups:  # some are empty
        counts = np.zeros(SHORT.bins, int)
        for index in group:
            counts[frames[index].bins] += frames[index].counts
        uneven.append(Frame(50 * group.size, np.flatnonzero(counts), counts[counts > 0]))
    assert kinds(measured(uneven)) == []


@pytest.mark.parametrize("seed", range(3))
def test_flicker_that_only_millions_of_counts_can_show_raises_no_alarm(seed):
    draw, time = np.random.default_rng(seed), np.linspace(0, 1, 500)[:, None]
    each_line = 1 + 0.02 * np.sin(9 * time + draw.uniform(0, 6, 8))
    beam = (1 + 0.04 * np.sin(14 * time)) * draw.normal(1, 0.01, time.shape)
    frames = drawn_frames(draw.uniform(1000, 9000, 8) * each_line * beam, 2000, seed)
    assert kinds(measured(frames, NO_DEAD_TIME)) == []


def test_a_single_burst_is_no_change_of_rate():
    counts = np.full((400, 5), 20.0)
    counts[250] *= 6
    ((kind, first, last),) = alarms(measured(drawn_frames(counts), NO_DEAD_TIME))
    assert kind == "bursts" and first <= 50_000 < last < first + 2000


def test_a_minor_line_that_appears_is_a_change_and_a_slow_change_is_one_alarm():
    counts = np.full((500, 6), 200.0)
    counts[:, 5] = np.where(np.arange(500) < 300, 0, 15)
    assert alarms(measured(drawn_frames(counts), NO_DEAD_TIME)) == [
        ("composition_change", 60_000, 100_000)
    ]
    counts[:, 4:] = np.linspace([400, 0], [0, 400], 500)
    assert kinds(measured(drawn_frames(counts), NO_DEAD_TIME)) == ["composition_change"]


def test_a_line_that_gives_way_to_its_neighbour_is_no_drift():
    def lines(**more):
        common = {"H": 0.02, "CH3": 0.01, "Na": 0.02, "C3H5": 0.02, "In": 0.02}
        return [{"formula": one, "ions_per_shot": n} for one, n in (common | more).items()]

    layers = [{"at": 0, "line": lines(Si=0.4)}, {"at": 0.4, "line": lines(C2H4=0.4)}]
    assert kinds(exposure(layer=layers).measurement()) == ["composition_change"]


def test_layers_are_placed_and_named_though_the_lines_jump_and_the_sum_is_not_decided():
    layers = [{"at": 0.3, "material": "calcite", "width": 0.04}, {"at": 0.85, "material": "albite"}]
    source = simulate_material("olivine", 120_000, 4, layer=layers, jump=[{"at": 0.85, "bins": 6}])
    report = report_on(Analysis(source.measurement()))
    assert [one.classification.label for one in report.segments] == ["olivine", "calcite", "albite"]
    assert [one.last_shot for one in report.segments] == pytest.approx(
        [36_000, 102_000, 120_000], abs=1200
    )
    assert sum(one.total_counts for one in report.segments) == report.total_counts
    assert not report.classification.decided
    assert {"drift", "composition_change", "layered"} <= {one.kind for one in report.caveats}


def test_a_value_past_its_limit_raises_one_alarm_while_it_hovers():
    frames = drawn_frames(np.full((300, 3), 20.0))
    values = np.where(np.arange(300) < 100, 1.0, 2 + 0.1 * (-1) ** np.arange(300))
    read = [f.beside({"bias": v}) for f, v in zip(frames, values.tolist(), strict=True)]
    report = monitored(measured(read), limits=("bias:0.5..2", "bais:..1"))
    assert [(a.kind, a.name, a.span) for a in report.alarms] == [
        ("limit", "bias", (20_000, 59_800))
    ]
    assert vars(report.housekeeping["bias"]) == pytest.approx(
        {"mean": 5 / 3, "lowest": 1, "highest": 2.1}
    )
    assert any("'bais'" in one and "'bias'" in one for one in report.warnings)


@pytest.mark.parametrize("limit", ["beam", "beam:1", "beam:2..1", ":1..2", "beam:..", "b:nan..1"])
def test_a_limit_that_is_no_range_is_refused(limit):
    with pytest.raises(InputError, match="takes a name and a range"):
        ql.analyze("never read", limit=limit)


def test_the_real_multi_reflection_run_drifts_and_has_a_gap(shared):
    report = ql.analyze(shared / "data/mr-tof-run/run455.csv", columns="tof_ns,shot")
    assert "drift" in {one.kind for one in report.alarms}
    (gap,) = (one.span for one in report.alarms if one.kind == "signal_lost")
    assert gap == pytest.approx((2210, 2330), abs=20)
    assert not any("proportion" in one.message for one in report.corrections)


def test_the_real_titanium_run_changes_its_rate_and_comes_in_bursts(shared):
    report = ql.analyze(shared / "data/rims-ti/ti_standard_01.crd")
    assert [one.kind for one in report.alarms] == ["bursts", "rate_change"]
    assert sum("bursts" in one for one in report.warnings) == 1


@st.composite
def odd_frames(draw):
    shots = st.sampled_from(draw(st.sampled_from([[None], [0, 1, 50], [10**12], [200], [0]])))
    counts = st.sampled_from(draw(st.sampled_from([[1], [1, 30, 150], [1, 10**12]])))
    gains = st.dictionaries(st.integers(0, 39), counts, max_size=5)
    runs = draw(st.lists(st.tuples(shots, gains, st.integers(1, 60)), min_size=1, max_size=6))
    return [
        Frame(n, *np.array(sorted(found.items()), int).reshape(-1, 2).T)
        for n, found, times in runs
        for _ in range(times)
    ]


@settings(max_examples=60)
@given(odd_frames(), st.sampled_from([None, 0.3, 5.0, 300.0]))
@pytest.mark.filterwarnings("error")
def test_any_frames_give_a_product_that_json_can_hold(frames, dead_time_ns):
    measurement = measured(frames, Instrument(bins=40, bin_ns=1, dead_time_ns=dead_time_ns))
    report = monitored(measurement)
    json.dumps(report.to_dict(), allow_nan=False)
    assert all(first <= last for first, last in (one.span for one in report.alarms or ()))
    live = Analysis(measurement).detector.cells(Analysis(measurement).spectrum.counts)[1]
    assert np.isfinite(live).all() and (live > 0).all()
