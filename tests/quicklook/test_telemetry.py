import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import quicklook as ql
from quicklook.cli.app import app
from tests.builders import invoke, quicklook
from tofcore import InputError, read_spectrum
from tofcore.formats import read_measurement

SCENARIO = """
shots = 4000
seed = 2
[sample]
substrate = "gold"
[raster]
rows = 2
columns = 2
pitch_um = 200
beam_um = 50
grain = [{ material = "albite", x_um = 0, y_um = 0, radius_um = 80 }]
"""


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def invoke_json(*arguments):
    return json.loads(invoke(*arguments, "--json"))


def test_a_spectrum_goes_down_whole_and_a_damaged_one_is_not_written(tmp_path):
    invoke("simulate", "default", "--shots=8000", "--out=in.csv")
    sent = invoke_json("telemetry", "encode", "in.csv", "--budget=20kB", "--out=down.bin")
    stream = bytearray((tmp_path / "down.bin").read_bytes())
    assert len(stream) == sent["bytes"] <= 20_000
    shown = invoke("telemetry", "decode", "down.bin", "--out=out.csv")
    assert "olivine" in shown
    before, after = (read_spectrum(tmp_path / name) for name in ("in.csv", "out.csv"))
    assert np.array_equal(before.counts, after.counts)
    assert (after.shots, after.instrument) == (before.shots, before.instrument)

    stream[-20] ^= 1
    (tmp_path / "down.bin").write_bytes(stream)
    done = quicklook("telemetry", "decode", "down.bin", "--out=no.csv", cwd=tmp_path, code=2)
    assert "missing or corrupt" in " ".join(done.stdout.split())
    assert not (tmp_path / "no.csv").exists()


def test_a_plan_names_the_smallest_budget_that_meets_the_need(tmp_path):
    (tmp_path / "four.toml").write_text(SCENARIO)
    options = "--need=kappa=0.9,lines=90%", "--out=plan", "--threads=1"
    study = invoke_json("telemetry", "plan", "four.toml", *options)
    lines = {row["budget_bytes"]: row["lines_recovered"] for row in study["budgets"]}
    assert [*lines.values()] == sorted(lines.values())
    assert study["smallest_budget_bytes"] == min(size for size in lines if lines[size] >= 0.9)
    assert (study["against"], study["budgets"][-1]["whole_spectra"]) == ("truth", 1)
    for row in study["campaign"]:
        assert row["mean_bytes"] <= row["budget_bytes"]
    assert study["campaign"][-1]["whole_spectra"] == 1
    tables = {"budgets.csv", "campaign.csv", "lost-by-exposure.csv", "lost-by-ion.csv"}
    assert {one.name for one in Path("plan").iterdir()} == {"plan.html", "budgets.png", *tables}
    page = Path("plan/plan.html").read_text("utf-8")
    assert all(one in page for one in ("<svg", "Equal shares: the smallest", "Campaign: the"))


def test_a_plan_finds_the_budget_for_a_precision_or_says_that_shots_are_lacking():
    """The row of 25Mg also holds a hydride, and so does its fitted peak."""
    options = "default", "--shots=200000", "--budgets=120,600,50000", "--threads=1"
    study = invoke_json("telemetry", "plan", *options, "--need=24Mg:1%,25Mg/24Mg=6%")
    alone, ratio = ([row[f"precision {one}"] for row in study["budgets"]] for one in study["needs"])
    assert alone[0] is ratio[0] is None
    assert alone[2] <= alone[1] <= 0.01
    assert ratio[2] <= 0.06 < ratio[1]
    assert study["smallest_budget_bytes"] == study["smallest_campaign_budget_bytes"] == 50_000
    done = CliRunner().invoke(
        app, ["telemetry", "plan", "default", "--shots=2000", "--need=26Mg=1%"]
    )
    assert done.exit_code == 1
    assert "more shots, not more bytes" in done.stdout


@pytest.mark.parametrize(
    ("need", "message"), [("kapa=1", "kappa"), ("lines=90", "0% to 100%"), ("26Mg=2", "26Mg=2%")]
)
def test_a_faulty_need_is_explained(need, message):
    with pytest.raises(InputError, match=message):
        invoke("telemetry", "plan", "raster", "--need", need)


def test_analyze_sends_a_file_over_the_link_that_it_is_given(tmp_path):
    invoke("simulate", "default", "--shots=4000", "--out=in.csv")
    (tmp_path / "link.toml").write_text("bit_rate_bps = 1000")
    report = invoke_json("analyze", "in.csv", "--link=link.toml", "--html=page.html")
    assert not report["products"]["telemetry"].get("failed")
    assert ">Telemetry</button>" in (tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(InputError, match=r"absent\.toml"):
        invoke("analyze", "in.csv", "--link=absent.toml")


def test_the_ground_uses_its_own_reference_set_and_watch_list_or_says_why_not():
    invoke("simulate", "default", "--shots=8000", "--out=in.csv")
    two = "--simulate", "--materials=olivine,albite", "--spots=3", "--shots=4000"
    invoke("reference", "build", *two, "--name=ours", "--out=two.npz")
    for budget in ("600", "50kB"):
        invoke("telemetry", "encode", "in.csv", f"--budget={budget}", f"--out={budget}.bin")
        found = invoke_json("telemetry", "decode", f"{budget}.bin", "--reference=two.npz")
        assert found["classification"]["reference"]["name"] == "ours"
    watched = invoke_json("telemetry", "decode", "50kB.bin", "--watch=26Mg:1%")["watch"]
    assert watched == invoke_json("analyze", "in.csv", "--watch=26Mg:1%")["watch"] != []
    with pytest.raises(InputError, match="--watch has no effect"):
        invoke("telemetry", "decode", "600.bin", "--watch=26Mg:1%")

    invoke("telemetry", "decode", "600.bin", "--what=peak-list", "--out=rows.csv")
    assert read_measurement("rows.csv").peak_list.as_dict() == found["peak_list"]


@pytest.mark.parametrize("extension", ["csv", "json", "tab"])
def test_a_rounded_peak_list_says_so_in_every_file_that_it_goes_into(extension):
    invoke("simulate", "default", "--shots=20000", "--out=in.csv")
    whole = invoke_json("telemetry", "encode", "in.csv", "--budget=20kB", "--out=whole.bin")
    short = f"--budget={whole['least_budget_bytes']['exact peak list'] - 1}"
    assert invoke_json("telemetry", "encode", "in.csv", short, "--out=short.bin")["peak_list_step"]

    def rounding_notes(*command, name):
        invoke(*command, "--what=peak-list", f"--out={name}.{extension}")
        return [one for one in ql.read(f"{name}.{extension}").notes if "companded" in one]

    (note,) = rounding_notes("telemetry", "decode", "short.bin", name="decoded")
    assert note in invoke_json("telemetry", "decode", "short.bin")["warnings"]
    assert rounding_notes("analyze", "short.bin", name="analysed") == [note]
    assert rounding_notes("analyze", f"decoded.{extension}", name="again") == [note]
    assert rounding_notes("telemetry", "decode", "whole.bin", name="exact") == []
