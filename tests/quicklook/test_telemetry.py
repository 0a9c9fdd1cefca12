import json

import numpy as np
import pytest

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
    assert {path.name for path in (tmp_path / "plan").iterdir()} == {"budgets.csv", "budgets.png"}


@pytest.mark.parametrize(("need", "message"), [("kapa=1", "kappa"), ("lines=90", "0% to 100%")])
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
