"""`trace`, stretches of shots, and what an unsteady exposure looks like in every output."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import quicklook as ql
from processors.telemetry import decode
from streamer import Archive, Publisher, running_hub
from streamer.archive.upkeep import prune
from streamer.replay import order_events, play
from tests.builders import invoke
from tests.processors.monitor.builders import SHORT, exposure
from tofcore import InputError

SHOTS = 30_000
SOURCE = exposure(
    1, SHOTS, jump=[{"at": 0.3, "bins": 5}], fade=[{"start": 0.6, "end": 0.6, "factor": 0.5}]
)


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    path = tmp_path_factory.mktemp("trace") / "ions.csv"
    frames = enumerate(SOURCE.frames(1))
    rows = "".join(f"{channel},{shot}\n" for shot, frame in frames for channel in frame.bins)
    head = f"# instrument: cosima\n# bins: {SHORT.bins}\n# shots: {SHOTS}\n# label: =1+$1$\n"
    path.write_text(f"{head}channel,shot\n{rows}")
    return path


@pytest.fixture(scope="module")
def archive(events):
    ions = ql.read(events).single_ions
    with running_hub(path := events.with_name("a.sqlite")) as hub, Publisher(hub) as source:
        spectrum = replace(ions.spectrum, metadata={"primary_ion": "In"})
        play(order_events(spectrum, ions.bins, ions.shot_index), source)
    return path


def printed(*arguments):
    return json.loads(invoke(*arguments, "--json"))


def test_a_file_and_its_replay_have_the_same_slices_and_report(events, archive):
    with Archive.open(archive) as opened:
        stored = opened.load("last")
    assert stored.slices == ql.read(events).slices
    from_file, replayed = ql.analyze(events).to_dict(), ql.analyze(stored).to_dict()
    assert [one["kind"] for one in from_file["alarms"]] == ["drift", "rate_change"]
    assert all(from_file[key] == replayed[key] for key in ("alarms", "segments", "peaks"))
    assert (from_file["metadata"], replayed["metadata"]) == ({}, {"primary_ion": "In"})
    text = invoke("analyze", events)
    assert text.count("the count rate falls") == 1 and "Corrected" in text


def test_a_trace_follows_a_hot_line_through_a_jump_and_a_fade(archive, tmp_path):
    outputs = f"--out={tmp_path}/t.csv", f"--out={tmp_path}/t.svg"
    assert "Alarm" in invoke("trace", archive, "--ion=24Mg,Mg-25/24Mg,56,total", *outputs)
    table = pd.read_csv(tmp_path / "t.csv", comment="#")
    assert (len(table), table.total_counts.sum()) == (150, SOURCE.spectrum().total_counts)
    truth = np.where(table.first_shot < 0.6 * SHOTS, 1, 0.5) * table.shots
    for pulls in (
        (table["24Mg"] - truth) / table["24Mg_sigma"],
        (table["25Mg/24Mg"] - 0.05) / table["25Mg/24Mg_sigma"].mean(),
        (table.shift_bins - 5 * (table.first_shot >= 0.3 * SHOTS)) / table.shift_bins_sigma,
    ):
        assert abs(pulls.mean()) < 0.4 and 0.8 < pulls.std() < 1.25  # 150 values: ±0.08, ±0.06
    assert table["56"].sum() == pytest.approx(SOURCE.ions_of("Fe"), rel=0.1)
    drawn = (tmp_path / "t.svg").read_text()
    assert all(word in drawn for word in ("drift", "rate change", "25Mg/24Mg", "=1+$1$"))


def test_a_trace_needs_no_mass_scale(tmp_path):
    rows = "".join(f"{500 + n % 3},{n}\n" for n in range(3000))
    (path := tmp_path / "bare.csv").write_text(f"channel,shot\n{rows}")
    assert ql.trace(path, "total").to_pandas().total.sum() == 3000
    with pytest.raises(InputError, match="needs a mass scale"):
        ql.trace(path, "Na")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--ion=Au"], "outside the spectrum"),
        (["--ion=Mg/Si/O"], "takes ions and ratios"),
        (["--out=t.txt"], "is written as"),
        (["--from-shot=30000"], "between 0 and 29,999"),
        (["--from-shot=500", "--to-shot=400"], "must be above 500"),
    ],
)
def test_bad_requests_are_named(events, arguments, cause):
    with pytest.raises(InputError, match=cause):
        invoke("trace", events, *arguments)


def test_a_plain_spectrum_has_no_trace_and_no_stretch(tmp_path):
    ql.simulate("albite", shots=500).write(path := tmp_path / "sum.csv")
    with pytest.raises(InputError, match="true order"):
        ql.trace(path)
    with pytest.raises(InputError, match="need single ions"):
        ql.read(path, to_shot=100)


def test_a_stretch_is_exact_in_a_file_and_whole_frames_in_an_archive(events, archive, tmp_path):
    stretch, shot = ("--from-shot=12070", "--to-shot=24030"), ql.read(events).single_ions.shot_index
    report = printed("analyze", events, *stretch)
    assert report["shots"] == 11_960
    assert report["total_counts"] == ((shot >= 12_070) & (shot < 24_030)).sum()
    ((kind, first),) = ((one["kind"], one["first_shot"]) for one in report["alarms"])
    assert (kind, first) == ("rate_change", pytest.approx(18_000, abs=200))
    invoke("export", archive, *stretch, f"--out={tmp_path}/part.csv")
    part = ql.read(tmp_path / "part.csv")
    assert (part.shots, part.total_counts) == (12_000, ((shot >= 12_000) & (shot < 24_000)).sum())
    assert '# metadata: {"primary_ion": "In"}' in (tmp_path / "part.csv").read_text()
    assert "only shots 12,000 to 24,000 of 30,000" in part.notes[-1]
    fit = printed("fit", events, "--species=24Mg", "--to-shot=8000", "--steps=1000")
    assert fit["shots"] == 8000


def test_a_pruned_exposure_says_that_it_cannot_be_monitored(archive, tmp_path):
    (copy := tmp_path / "copy.sqlite").write_bytes(archive.read_bytes())
    prune(copy, [1], frames_only=True)
    with Archive.open(copy) as opened:
        report = ql.analyze(opened.load("last"))
    assert report.alarms is None and "unmonitored" in {one.kind for one in report.caveats}


def test_the_ground_hears_of_the_alarms_though_it_gets_only_the_sum(events, tmp_path):
    invoke("telemetry", "encode", events, "--budget=100kB", f"--out={tmp_path}/all.bin")
    (report,) = (one.report for one in decode((tmp_path / "all.bin").read_bytes()))
    assert [one["kind"] for one in report["alarms"]] == ["drift", "rate_change"]
    assert any("nothing is corrected" in one for one in report["warnings"])
