import numpy as np
import pytest

from tests.builders import quicklook, quicklook_json
from tofcore import read_spectrum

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


def test_a_spectrum_goes_down_whole_and_a_damaged_one_is_not_written(tmp_path):
    quicklook("simulate", "default", "--shots=8000", "--out=in.csv", cwd=tmp_path)
    (sent,) = quicklook_json(
        "telemetry", "encode", "in.csv", "--budget=20kB", "--out=down.bin", cwd=tmp_path
    )
    stream = bytearray((tmp_path / "down.bin").read_bytes())
    assert len(stream) == sent["bytes"] <= 20_000
    shown = quicklook("telemetry", "decode", "down.bin", "--out=out.csv", cwd=tmp_path).stdout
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
    (study,) = quicklook_json("telemetry", "plan", "four.toml", *options, cwd=tmp_path)
    lines = {row["budget_bytes"]: row["lines_recovered"] for row in study["budgets"]}
    assert [*lines.values()] == sorted(lines.values())
    assert study["smallest_budget_bytes"] == min(size for size in lines if lines[size] >= 0.9)
    assert (study["against"], study["budgets"][-1]["whole_spectra"]) == ("truth", 1)
    assert {path.name for path in (tmp_path / "plan").iterdir()} == {"budgets.csv", "budgets.png"}


@pytest.mark.parametrize(("need", "message"), [("kapa=1", "kappa"), ("lines=90", "0% to 100%")])
def test_a_faulty_need_is_explained(need, message):
    assert message in quicklook("telemetry", "plan", "raster", "--need", need, code=2).stderr
