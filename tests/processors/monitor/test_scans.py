"""Depth profiles: few alarms under the beam's noise, and each ion's rise in its place."""

import numpy as np
import pytest

import quicklook as ql
from tests.tofcore.formats.builders import table
from tofcore import InputError


def profile(path, seed, edge_s=None, scale=1.0, scans=300):
    """The beam flickers by 3 %, and each ion by 2 % more: ten times what counting gives."""
    random, time_s = np.random.default_rng(seed), 0.5 * np.arange(scans)
    below = 0.0 * time_s if edge_s is None else 1 / (1 + np.exp((edge_s - time_s) / 1.5))
    rates = np.array(
        [3e5 * (1 - below) + 50, 1e5 * (1 - below / 2), 2e5 * below + 9, 80 * below + 0.5]
    )
    flicker = random.normal(1, 0.03, scans) * random.normal(1, 0.02, rates.shape)
    counts = random.poisson(rates * flicker)
    path.write_text(
        table("Time (s),Ti,O,Si,B", time_s, *(counts if scale == 1 else counts * scale))
    )
    return path


@pytest.mark.parametrize("scale", [1.0, 1.7e-7])
def test_a_steady_trace_with_far_more_than_poisson_noise_shows_no_change(tmp_path, scale):
    for seed in range(10):
        trace = ql.trace(profile(tmp_path / "a.csv", seed, None, scale), "Ti,O,Si,B")
        assert (trace.changes, trace.findings.alarms) == ([], [])


@pytest.mark.parametrize("scale", [1.0, 1.7e-7])
@pytest.mark.parametrize("edge_s", [30, 75, 120])
def test_an_interface_is_one_change_and_a_weak_ion_rises_there(tmp_path, edge_s, scale):
    trace = ql.trace(profile(tmp_path / "a.csv", edge_s, edge_s, scale), "B")
    (rise,) = trace.changes
    assert edge_s - 8 < rise.first_s < edge_s < rise.last_s < edge_s + 8  # the logistic's ± 3.3 s
    assert rise.after == pytest.approx(80 * scale, rel=0.1)
    begins = [one.first_s for one in trace.findings.alarms if one.kind == "composition_change"]
    assert len(begins) == 1 and edge_s - 8 < begins[0] <= edge_s + 1


def test_the_real_profile_has_its_tin_rise_and_few_alarms(shared, tmp_path):
    path = shared / "data/iontof-depth/perovskite-positive.txt"
    trace = ql.trace(path, "Sn,^119Sn+,Sn/Pb")
    rises = [one for one in trace.changes if one.after > one.before and "Sn" in one.ion]
    assert len(rises) == 2 and all(88 < one.first_s < one.last_s < 100 for one in rises)
    assert len(trace.to_pandas()) == 165 and trace.traces.unit == "ions"
    report = ql.analyze(path)
    assert len(report.alarms) <= 6 and not report.classification.decided
    (interface,) = (one for one in report.alarms if "with In going" in one.message)
    assert 88 < interface.first_s < 100
    trace.write(tmp_path / "a.svg")
    assert "seconds" in (tmp_path / "a.svg").read_text()
    with pytest.raises(InputError, match="no column for Zn"):
        ql.trace(path, "Zn")
