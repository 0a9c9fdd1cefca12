"""`deadtime measure`, and a correction of one's own in a report."""

import json
import zlib

import pytest

import quicklook as ql
from processors.telemetry.payloads.setup import read_setup
from tests.builders import invoke, quicklook_json
from tests.processors.response.builders import ECHO, WIDE, exposure, kinds, peak_at
from tofcore import InputError

OWN = """
import numpy as np

def twice(counts, shots, dead_time_bins):
    return 2 * counts

def thrice(counts, shots, dead_time_bins, ions):
    shot_index, bins = ions
    assert shot_index.max() < shots
    return 3 * np.bincount(bins, minlength=counts.size)

def broken(counts, shots, dead_time_bins):
    return counts * np.nan
"""


@pytest.fixture
def events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_corrections.py").write_text(OWN)
    measured = exposure(8000, instrument=WIDE, lines={"24Mg": 1.0, "56Fe": 1.0}).measurement()
    ql.analyze(measured).write("events.csv", "events")
    return tmp_path / "events.csv"


@pytest.mark.long
def test_measure_prints_the_reports_section_and_draws_it(events):
    printed = invoke("deadtime", "measure", events, "--json", "--out=a.png", "--out=a.csv")
    assert json.loads(printed) == ql.analyze(events).to_dict()["detector"]
    assert json.loads(printed)["dead_time_ns"] == pytest.approx(10, rel=0.05)
    assert events.with_name("a.png").read_bytes().startswith(b"\x89PNG")
    assert "delay_bins,live,live_sigma" in events.with_name("a.csv").read_text()
    assert "but 20 ns is given" in invoke("deadtime", "measure", events, "--dead-time-ns=20")


def test_measure_says_what_a_histogram_can_show():
    found = ql.measure_detector(exposure(echo=ECHO).spectrum())
    assert "after 12." in repr(found) and "only single ions" in repr(found)
    with pytest.raises(InputError, match="nothing to draw: only single ions"):
        found.plot()


@pytest.mark.parametrize(("name", "factor"), [("twice", 2), ("thrice", 3)])
def test_a_correction_takes_the_place_of_ours(events, name, factor):
    report = ql.analyze(events, correction=f"own_corrections:{name}")
    assert [peak.ions / peak.counts for peak in report.peaks] == pytest.approx(
        [factor] * len(report.peaks)
    )
    assert kinds(report.corrections) == {"own_correction"}


@pytest.mark.long
def test_a_correction_works_live(events):
    options = "--headless", "--speed=max", "--bind=tcp://127.0.0.1:*"
    (report,) = quicklook_json("run", events, *options, "--correction=own_corrections:thrice")
    assert report["peaks"][0]["ions"] == pytest.approx(3 * report["peaks"][0]["counts"])
    assert report["detector"]["dead_time_ns"] == pytest.approx(10, rel=0.05)


def test_our_formula_as_a_correction_agrees_with_the_model():
    spectrum = exposure(20_000).spectrum()
    own = peak_at(ql.analyze(spectrum, correction="processors.dead_time:bin_by_bin"), "24Mg")
    assert own.ions == pytest.approx(peak_at(ql.analyze(spectrum), "24Mg").ions, rel=0.005)


def test_a_correction_that_cannot_act_says_why(events):
    histogram = ql.read(events).spectrum
    with pytest.raises(InputError, match="takes `ions`, and this has no single ions"):
        ql.analyze(histogram, correction="own_corrections:thrice")
    with pytest.raises(InputError, match="into nan, which is no number of ions"):
        ql.analyze(histogram, correction="own_corrections:broken")
    with pytest.raises(InputError, match="has no 'missing'"):
        ql.analyze(histogram, correction="own_corrections:missing")


def test_telemetry_names_no_code_for_the_ground_to_run():
    setup = {"instrument": {"bins": 9}, "checksum": 0, "settings": {"correction": "math:sqrt"}}
    with pytest.raises(ValueError, match="names a file"):
        read_setup([zlib.compress(json.dumps(setup).encode(), wbits=-15)])
