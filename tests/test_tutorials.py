"""Each tutorial's steps run as printed, and give what its text says.

The figures are read from the pages. A simulated one is a single draw, and so is what comes out
here, so they may differ by four times √2 standard errors.
"""

import csv
import json
import math
import re
from pathlib import Path

import pytest

import quicklook as ql
from docs.make_pictures.steps import MEASUREMENTS, TUTORIALS, read_steps
from tests.builders import invoke, quicklook_json

NAMES = sorted(page.stem for page in TUTORIALS.glob("*.md"))
AT_ONCE = ("--headless", "--speed=max", "--bind=tcp://127.0.0.1:*")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def said(step, phrase):
    """Return the number that a step's text has in place of the phrase's `{}`."""
    pattern = re.escape(phrase).replace(r"\{\}", r"(\d[\d,]*(?:\.\d+)?)")
    (number,) = re.findall(pattern, " ".join(step.text.split()))
    return float(number.replace(",", ""))


def counted(value, counts):
    """A value whose relative error is that of so many counts."""
    return pytest.approx(value, rel=4 * math.sqrt(2 / counts))


def results(step):
    """Run a step's commands in this process, and return what each prints as JSON."""
    return [json.loads(invoke(*arguments, "--json")) for arguments in step.commands]


def live_report(step, *more):
    (arguments,) = step.commands
    (report,) = quicklook_json(*arguments, *AT_ONCE, *more)
    return report


def class_of(report):
    return report["classification"]["label"], report["classification"]["decided"]


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_says_what_is_simulated_and_credits_what_is_measured(name):
    steps = read_steps(name)
    for step in steps:
        assert re.search(r"!\[[^]]*(simulated|measured)[^]]*\]\(pictures/", step.text), step.picture
    real = [step.text for step in steps if any(f"{one}`" in step.text for one in MEASUREMENTS)]
    assert real
    for text in real:
        assert re.search(r"\*\*measured\*\*.*by .* \(MIT licence\).*\(https://", text, re.S)


def test_each_step_has_a_small_picture_that_the_script_makes():
    from docs.make_pictures.views import VIEWS

    files = list((TUTORIALS / "pictures").iterdir())
    shown = sorted(step.picture for name in NAMES for step in read_steps(name))
    assert shown == sorted(VIEWS) == sorted(file.stem for file in files)
    assert max(file.stat().st_size for file in files) < 100_000


@pytest.mark.long
def test_watch_a_grain_grow_and_stop():
    growing, stopped, *_ = read_steps("watch")
    report = live_report(growing, f"--shots={said(growing, 'after {} of its'):.0f}")
    (watched,) = report["watch"]
    assert class_of(report) == ("olivine", True)
    assert 100 * watched["precision"] == counted(said(growing, "at about {} %"), 4 * 280)
    assert watched["more_shots"] > 0

    report = live_report(stopped)
    assert class_of(report) == ("olivine", True)
    assert report["watch"][0]["precision"] <= 0.041  # the final fit may differ from the live one
    assert report["shots"] == counted(said(stopped, "about {} shots"), 1 / 0.04**2)


@pytest.mark.long
def test_watch_a_troubled_grain_and_keep_a_layer():
    troubled, layer = read_steps("watch")[2:4]
    report = live_report(troubled)
    alarms = {alarm["kind"].replace("_", " "): alarm["first_shot"] for alarm in report["alarms"]}
    assert len(alarms) == 4
    for kind, shot in alarms.items():  # a drift starts from nothing, so its start is vague
        told = said(troubled, f"| {kind} | {{}} |")
        assert shot == pytest.approx(told, abs=5000 if kind == "drift" else 1500)
    assert [one["classification"]["label"] for one in report["segments"]] == ["olivine", "albite"]
    assert not report["classification"]["decided"]

    _, deeper = results(layer)
    assert class_of(deeper) == ("albite", True)
    assert deeper["shots"] == said(layer, "The last {} shots")

    stopped = live_report(troubled, "--stop-when=alarm")
    assert [alarm["kind"] for alarm in stopped["alarms"]] == ["drift"]
    assert stopped["shots"] == pytest.approx(said(troubled, "after about {} shots"), abs=4000)


@pytest.mark.long
def test_watch_the_real_run(shared):
    step = read_steps("watch")[4]
    step.lay_out(shared / "data")
    report = live_report(step)
    alarms = {alarm["kind"]: alarm for alarm in report["alarms"]}
    assert report["total_counts"] == said(step, "{} ions arrive")
    assert report["classification"] is None
    assert "drift" in alarms
    assert alarms["signal_lost"]["first_shot"] == said(step, "lost from shot {} to")
    assert alarms["signal_lost"]["last_shot"] == said(step, "to {}. `--stop")

    stopped = live_report(step, "--stop-when=alarm")
    assert [alarm["kind"] for alarm in stopped["alarms"]] == ["drift"]
    assert stopped["shots"] <= said(step, "first {} shots")


@pytest.mark.long
def test_telemetry_of_one_spectrum():
    step = read_steps("telemetry")[0]
    _, sent, ground = results(step)
    assert Path("grain.bin").stat().st_size <= 1000
    assert class_of(ground) == ("olivine", True)
    # Each size sums hundreds of codes, which scatter it by 2 % or less.
    least = sent["least_budget_bytes"]
    for product, row in (
        ("summary", "the summary"),
        ("exact peak list", "also the exact"),
        ("whole spectrum", "the whole spectrum"),
    ):
        assert least[product] == pytest.approx(said(step, f"| {{}} bytes | {row}"), rel=0.1)
    assert len(ground["peaks"]) == pytest.approx(said(step, "about {} fitted"), rel=0.1)


@pytest.mark.long
def test_telemetry_of_a_day_and_its_map():
    campaign, maps = read_steps("telemetry")[1:3]
    (printed,) = (invoke(*arguments, "--threads=1") for arguments in campaign.commands)
    assert Path("day.bin").stat().st_size <= 100_000
    whole = re.findall(r"^ *(\d+) +day, .*? spectrum ", printed, re.M)
    odd = re.findall(r"\d+", re.search(r"exposures (30[^.]*)", campaign.text)[1])
    assert len(odd) == 5
    assert set(odd) <= set(whole)
    lines = re.search(r"on the ground: (\d+) of (\d+)", printed.replace(",", ""))
    # Over 200 spots the draws average out; a few more or fewer spots may stand out by chance.
    share = 100 * int(lines[1]) / int(lines[2])
    assert share == pytest.approx(said(campaign, "about {} % reach"), abs=3)

    invoke(*maps.commands[0], "--out=map.csv")
    assert Path("map.png").exists()
    rows = Path("map.csv").read_text("utf-8").splitlines()
    spots = list(csv.DictReader(row for row in rows if not row.startswith("#")))
    assert len(spots) == said(campaign, "raster of {} spots")
    brightest = {
        ion: max(spots, key=lambda one: float(one[f"{ion} (counts per shot)"]))
        for ion in ("24Mg", "Na", "48Ti")
    }
    assert [spot["class"] for spot in brightest.values()] == ["olivine", "albite", "ilmenite"]
    assert spots.index(brightest["48Ti"]) + 1 == said(maps, "is exposure {}, a")
    assert [spots[number - 1]["class"] for number in (133, 178)] == ["unknown", "unknown"]


@pytest.mark.long
def test_telemetry_and_notebook_on_the_copper_grid(shared):
    step = read_steps("telemetry")[3]
    step.lay_out(shared / "data")
    sent, ground = results(step)
    whole = sent["least_budget_bytes"]["whole spectrum"]
    assert whole == pytest.approx(said(step, "needs about {} bytes"), rel=0.03)
    assert sent["bytes"] < whole / 10
    assert sent["peak_list_step"] == 0
    assert len(ground["peaks"]) == pytest.approx(said(step, "about {} fitted"), rel=0.05)
    assert len(ground["peaks"]) / sent["peaks_on_board"] == pytest.approx(0.5, abs=0.05)
    assert ground["classification"]["label"] == "unknown"
    counts = ql.Report.from_dict(ground).peaks.to_pandas().groupby("name")["counts"].max()
    assert counts["65Cu"] / counts["63Cu"] == pytest.approx(said(step, "gives {}."), abs=0.01)

    cell, names = read_steps("notebook")[3], {"ql": ql}
    assert cell.run_cell(names)._repr_png_()
    copper = names["copper"]
    (ratio,) = copper.ratios
    assert ratio.value == pytest.approx(said(step, "Cu is {}, as"), abs=0.01)
    assert ratio.value == pytest.approx(said(cell, "Cu is {} ±"), abs=0.002)
    assert ratio.sigma == pytest.approx(said(cell, "± {}, and"), abs=0.001)
    assert ratio.natural == pytest.approx(said(cell, "natural ratio is {}."), abs=0.001)
    assert copper.calibration.residual_ppm == pytest.approx(said(cell, "about {} ppm"), abs=3)
    assert all(peak.ions is None for peak in copper.peaks)
    assert any("dead time is not corrected" in one.message for one in copper.caveats)


@pytest.mark.long
def test_dead_time_corrections_on_the_bench():
    bench, own = read_steps("dead-time")[:2]
    (study,) = quicklook_json(*bench.commands[0], "--threads=1")
    assert Path("bench/report.html").exists()
    cells = {one["name"]: one["cells"] for one in study["corrections"]}

    def low_per_cent(name, case):
        (cell,) = (one for one in cells[name] if (one["case"], one["ions_per_shot"]) == (case, 1))
        return -100 * cell["bias"]

    # The trials leave errors of 0.2 points or less, and the text rounds to whole ones.
    assert low_per_cent("none", "alone") == pytest.approx(said(bench, "reads about {} %"), abs=1)
    assert abs(low_per_cent("whole-line", "alone")) < 1
    shadowed = low_per_cent("whole-line", "neighbour")
    assert shadowed == pytest.approx(said(bench, "shadow about {} %"), abs=1.5)
    assert max(abs(cell["bias"]) for cell in cells["model"]) < 0.01

    own.lay_out(Path())
    (study,) = quicklook_json(*own.commands[0], "--threads=1", code=1)
    (mine,) = (one for one in study["corrections"] if one["name"] == "mine:correct")
    assert mine["min_invalid_yield"] <= said(own, "fails at {} ions")


@pytest.mark.long
def test_dead_time_of_a_simulated_detector():
    step = read_steps("dead-time")[2]
    _, found = results(step)
    assert Path("simulated.png").exists()
    assert found["given_dead_time_ns"] == said(step, "at about {} ns")
    assert found["dead_time_sigma_ns"] < 1
    # The edge is known to a share of a bin at best, whatever the counts.
    limit_ns = max(4 * found["dead_time_sigma_ns"], found["bin_ns"] / 2)
    assert found["dead_time_ns"] == pytest.approx(found["given_dead_time_ns"], abs=limit_ns)
    assert (found["echoes"], found["yield_variation"]) == ([], 0)


@pytest.mark.long
def test_dead_time_of_the_titanium_run(shared):
    measure, check = read_steps("dead-time")[3:]
    measure.lay_out(shared / "data")
    (found,) = results(measure)
    assert found["dead_time_ns"] == pytest.approx(said(measure, "is about {} ns"), abs=0.05)
    assert found["recovery_ns"] > 0
    assert 100 * found["yield_variation"] == pytest.approx(said(measure, "about {} %"), abs=10)

    raw, corrected = (report["ratios"][0] for report in results(check))
    assert raw["value"] == pytest.approx(said(check, "Ti is {}, because"), abs=0.001)
    assert corrected["value"] == pytest.approx(said(check, "it is {}, within"), abs=0.001)
    assert corrected["natural"] == pytest.approx(said(check, "natural {}."), abs=0.001)
    assert abs(corrected["value"] - corrected["natural"]) < corrected["sigma"]


@pytest.mark.long
def test_the_notebook_on_a_simulated_grain():
    spectrum, table, fit = read_steps("notebook")[:3]
    names = {}
    assert spectrum.run_cell(names)._repr_png_()
    assert names["report"].classification.label == "olivine"

    strongest = table.run_cell(names).set_index("name")
    assert {"24Mg", "25Mg", "26Mg"} <= set(names["peaks"]["name"])
    assert "In" in strongest.index
    lost = 1 - strongest.loc["24Mg", "counts"] / strongest.loc["24Mg", "ions"]
    assert 100 * lost == pytest.approx(said(table, "lost about {} %"), abs=0.5)  # as rounded

    assert fit.run_cell(names)._repr_png_()
    iron, organic = names["fit"].lines
    for line, formula, phrase in ((iron, "56Fe", "about {} ions"), (organic, "C4H8", "about {}.")):
        assert line.species[0].formula == formula
        assert line.ions.median == counted(said(fit, phrase), said(fit, phrase))
    low, high = iron.ions.intervals["90"]
    assert low < iron.ions.median < high
