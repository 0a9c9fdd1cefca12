"""The monitor and the other processors, frame by frame."""

from itertools import islice

import numpy as np
import pytest

from processors import Settings
from processors.detect import DetectProcessor
from processors.monitor.processor import MonitorProcessor
from processors.report import final_products
from sim import simulate_lines
from streamer.exposure import Event
from tests.processors.monitor.builders import LINES, SHORT, exposure
from validation.feeding import feed
from validation.monitor import announced

TROUBLES = {
    "jump": [{"at": 0.2, "bins": 4}],
    "gap": [{"start": 0.35, "end": 0.4}, {"start": 0.9, "end": 0.92}],
    "fade": [{"start": 0.5, "factor": 0.4}],
    "beam_na": 1,
}


def test_a_steady_hot_exposure_never_raises_an_alarm():
    assert announced(exposure(1, 60_000)) == []


@pytest.mark.parametrize(("dies_at", "background"), [(1530, 0), (41_111, 0.1)])
def test_a_dead_beam_is_announced_at_once_and_as_nothing_else(dies_at, background):
    shots = dies_at + 6000
    keys = {"gap": [{"start": dies_at / shots}], "background_per_shot": background}
    ((told_at, alarm),) = announced(simulate_lines({"Mg": 0.3, "Fe": 0.1}, shots, 1, SHORT, **keys))
    assert alarm.kind == "signal_lost"
    assert dies_at - 200 < alarm.first_shot < told_at < dies_at + 1200


def test_each_alarm_is_announced_once_and_soon_also_across_restarts():
    source, settings = exposure(shots=60_000, **TROUBLES), Settings(limits=("beam_na:0.5..",))
    monitor = MonitorProcessor()
    told_at = {}
    for step in feed(monitor, source.conditions, source.frames(200), settings):
        context, product = step
        told_at |= dict.fromkeys(context.announced.keys() - told_at.keys(), context.spectrum.shots)
        if context.frame % 47 == 0:
            vars(monitor).clear()
            monitor.start(context)
    assert product == final_products(source.measurement(), settings, ["monitor"])["monitor"]
    events = context.announced
    assert sorted(one["kind"] for one in events.values()) == sorted(
        one["kind"] for one in product["alarms"]
    )
    assert len(events) == 6
    for key, one in events.items():
        assert one["kind"] == "rate_change" or told_at[key] - one["first_shot"] <= 1600


def test_after_an_alarm_live_peaks_are_those_of_the_aligned_slices():
    source = exposure(shots=40_000, jump=[{"at": 0.5, "bins": 8}])
    fed = feed(DetectProcessor(), source.conditions, source.frames(200))
    context, product = list(islice(fed, 150))[-1]
    assert len(product["peaks"]) > 20
    context.exposure.events.append(Event("monitor", 150, 30_000, b'{"kind": "drift"}', "drift.1"))
    _, product = next(fed)
    assert len(product["peaks"]) == len(LINES) + 1
    withdrawn = [one for one in context.announced.values() if one["event"] == "withdrawn"]
    assert len(withdrawn) > 7
    assert np.isfinite([peak["mz"] for peak in product["peaks"]]).all()
