import json

import pytest

import quicklook as ql
from quicklook.studies.input_files import InputFiles
from tests.builders import invoke
from tofcore import InputError


def test_a_folder_gives_its_wanted_files_but_not_our_own_under_any_name(tmp_path):
    for name in ("b.csv", "a.csv", "notes.txt", "ours.csv"):
        (tmp_path / name).touch()
    (tmp_path / "link.csv").hardlink_to(tmp_path / "ours.csv")
    given = InputFiles([tmp_path], ["*.csv"], [tmp_path / "ours.csv", tmp_path / "later.csv"])
    assert [one.name for one in given.files_of(tmp_path)] == ["a.csv", "b.csv"]
    with pytest.raises(InputError, match="--pattern has no effect"):
        InputFiles([tmp_path / "a.csv"], ["*.csv"])


@pytest.mark.parametrize(
    ("command", "what"),
    [
        ("cluster --features=onboard", "no finished spectrum"),
        ("telemetry campaign --budget=900 --threads=1 --out=a.bin", "no spectrum"),
    ],
)
def test_a_bad_file_is_left_out_of_a_folder_and_refused_if_named(
    command, what, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in ("olivine", "calcite", "albite"):
        ql.simulate(name, shots=2000).write(f"in/{name}.csv")
    (tmp_path / "in/empty.csv").touch()
    with pytest.raises(InputError, match=r"empty\.csv: is empty"):
        invoke(*command.split(), "in/albite.csv", "in/empty.csv")
    warnings = json.loads(invoke(*command.split(), "in", "--json"))["warnings"]
    assert warnings[0] == f"left out what is {what} (1): empty.csv (is empty)"
