"""`--blank`, as users give it."""

import json
from contextlib import chdir
from pathlib import Path

import pytest

import quicklook as ql
from tests.builders import COSIMA, invoke, quicklook_json
from tofcore import InputError

SHORT = COSIMA.replace(bins=24_000)


@pytest.fixture(scope="module", autouse=True)
def files(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("blank")):
        ql.simulate("olivine", seed=1, instrument=SHORT).write("grain.csv")
        ql.simulate("gold", seed=2, instrument=SHORT).write("[b]gold.csv")
        ql.simulate("gold", seed=3, instrument=SHORT, polarity="negative").write("negative.csv")
        yield


def test_the_report_has_the_section_only_when_asked():
    report = ql.analyze("grain.csv", blank=Path("[b]gold.csv"))
    assert {"24Mg", "26Mg", "56Fe"} <= {line.species[0].formula for line in report.blank.lines}
    assert "blank" not in [one.kind for one in report.caveats] and report.products is None
    assert ql.Report.from_dict(json.loads(json.dumps(report.to_dict()))).blank == report.blank
    assert f"{len(report.blank.lines)} of {report.blank.tested} lines stand out over [b]g" in str(
        report
    )
    assert "blank" not in ql.analyze("grain.csv").to_dict()


def test_a_blank_need_not_hold_the_grains_calibration_lines():
    report = ql.analyze("grain.csv", blank="[b]gold.csv", calibration_lines="Mg,26Mg,Fe")
    assert report.blank.compared == "lines"


def test_a_peak_list_has_a_use_for_a_blank():
    ql.analyze("grain.csv").write("list.csv", "peak-list")
    report = ql.analyze("list.csv", blank="[b]gold.csv", false_alarm=0.01)
    assert 24 in [line.mz for line in report.blank.lines]
    assert "option_unused" not in [caveat.kind for caveat in report.caveats]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        ("", "is empty"),
        ("channel,counts\n1,x\n", "line 2"),
        ("channel,counts\n0,0\n1,0\n2,0\n", "holds no counts"),
        ("channel,counts\n0,1\n1,5\n2,1\n", "has no mass scale"),
    ],
)
def test_a_blank_of_no_use_is_refused_before_a_run_starts(text, cause, tmp_path):
    if text is not None:
        (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=f"--blank .*bad.csv.*{cause}"):
        invoke("run", "--headless", "--blank", tmp_path / "bad.csv")


@pytest.mark.parametrize("source", ["default", "grain.csv"])
def test_a_blank_of_the_other_polarity_is_refused_before_a_run_starts(source):
    with pytest.raises(InputError, match="blank is of negative ions"):
        invoke("run", source, "--headless", "--blank=negative.csv")


def test_a_blank_is_never_overwritten():
    ql.analyze("grain.csv", blank="negative.csv")  # so that it need not be read again
    with pytest.raises(InputError, match="is an input"):
        invoke("analyze", "grain.csv", "--blank=negative.csv", "--out=negative.csv", "--force")


@pytest.mark.long
def test_a_run_gives_the_section_that_its_file_does():
    fast = "--headless", "--speed=max", "--bind=tcp://127.0.0.1:*"
    (live,) = quicklook_json("run", "grain.csv", *fast, "--blank=[b]gold.csv")
    assert live["blank"] == ql.analyze("grain.csv", blank="[b]gold.csv").to_dict()["blank"]
