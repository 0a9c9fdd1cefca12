"""Single ions from the simulator and from files, through a hub, and out again."""

import numpy as np
import pytest

import quicklook as ql
from processors import Processor
from quicklook.api.measurements import measurement_of
from sim import load_scenario
from streamer import running_hub
from tests.builders import invoke
from tofcore import InputError
from validation.feeding import feed

SCENARIO = "shots = 2000\nline = [{ mz = 27.9764, ions_per_shot = 0.5 }]\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "bare.toml").write_text(SCENARIO)
    (tmp_path / "listed.toml").write_text(f"single_ions = true\n{SCENARIO}")


def ions_in(measured):
    ions = measured.ion_list
    return ions and np.stack([ions.shot_index, ions.time_bins]).tolist()


def test_every_way_from_the_simulator_gives_the_same_ions():
    simulated = ql.simulate("bare.toml", single_ions=True)
    simulated.write("python.csv.gz", what="events")
    invoke("simulate", "bare.toml", "--single-ions", "--out=flag.csv")
    invoke("simulate", "listed.toml", "--out=key.csv")
    with running_hub("a.sqlite") as hub, ql.connect(hub, follow=False) as subscriber:
        fetched = []
        for words in (
            ("simulate", "listed.toml"),
            ("simulate", "bare.toml", "--single-ions"),
            ("replay", "flag.csv"),
            ("replay", "a.sqlite", "--exposure=last"),
        ):
            invoke(*words, "--hub", hub, "--speed=max")
            fetched.append(measurement_of(subscriber.fetch("last"), {}))
    invoke("export", "a.sqlite", "--what=events", "--out=export.csv")
    files = map(ql.read, ("python.csv.gz", "flag.csv", "key.csv", "export.csv"))
    for one in (*fetched, *files):
        assert (ions_in(one), one.shots) == (ions_in(simulated), 2000)
    invoke("export", "a.sqlite", "--what=events", "--out=late.csv", "--from-shot=600")
    assert ions_in(ql.read("late.csv")) == ions_in(ql.read("flag.csv", from_shot=600))


def test_ions_can_be_turned_off_and_asking_for_none_is_refused():
    invoke("simulate", "listed.toml", "--out=ions.csv")
    invoke("simulate", "listed.toml", "--no-single-ions", "--out=spectrum.csv")
    assert ql.read("spectrum.csv").single_ions is None
    with running_hub("a.sqlite") as hub, ql.connect(hub, follow=False) as subscriber:
        for words in (("simulate", "listed.toml"), ("replay", "ions.csv")):
            invoke(*words, "--no-single-ions", "--hub", hub, "--speed=max")
            assert not subscriber.fetch("last").has_ions
        for name in ("spectrum.csv", "a.sqlite"):
            with pytest.raises(InputError, match="--single-ions has no effect"):
                invoke("replay", name, "--single-ions", "--hub", hub)
    with pytest.raises(InputError, match="no events to write: the source did not list"):
        invoke("export", "a.sqlite", "--what=events", "--out=a.csv")
    with pytest.raises(InputError, match="no events to write"):
        ql.read("spectrum.csv").write("a.csv", what="events")
    with pytest.raises(InputError, match=r"can be written as \.csv"):
        invoke("simulate", "bare.toml", "--single-ions", "--out=a.json")


@pytest.mark.parametrize("recent_bytes", [2**19, 0])
def test_a_processor_that_is_fed_frames_has_their_ions(monkeypatch, recent_bytes):
    monkeypatch.setattr("streamer.record._RECENT_BYTES", recent_bytes)
    exposure = next(load_scenario("listed.toml").exposures())
    *_, (context, _) = feed(Processor(), exposure.conditions, exposure.frames(300))
    assert ions_in(context.exposure.measurement) == ions_in(exposure.measurement())
