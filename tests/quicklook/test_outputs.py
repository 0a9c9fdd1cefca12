"""No output destroys an input or an archive, and each is checked before the work."""

import os
from pathlib import Path

import pytest

from streamer import running_hub
from tests.builders import COSIMA, invoke, poisson_spectrum
from tests.streamer.rig import publish
from tofcore import InputError, Position, write_spectrum


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    short = COSIMA.replace(bins=16_000)
    for n in range(4):
        facts = {"instrument": short, "position": Position(n, 0, "line", 0, n)}
        write_spectrum(poisson_spectrum({"Na": 900}, seed=n, **facts), Path(f"in/{n}.csv"))
    Path("labels.csv").write_text(
        "file,label\n" + "".join(f"in/{n}.csv,{n % 2}\n" for n in range(4))
    )
    Path("profile.csv").write_text('base = "cosima"')
    Path("link.csv").symlink_to("in/0.csv")
    os.link("in/0.csv", "twin.csv")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refuse(words, cause):
    before = contents()
    with pytest.raises(InputError, match=cause):
        invoke(*words.split(), "--force")
    assert contents() == before


@pytest.mark.parametrize(
    "words",
    [
        "analyze in/0.csv --out in/0.csv",
        "analyze in/0.csv --html in/../in/0.csv",
        "analyze in/0.csv --out link.csv",
        "analyze link.csv --out twin.csv",
        "analyze in/0.csv --instrument profile.csv --out profile.csv",
        "batch in/0.csv in/1.csv --out in/1.csv",
        "batch in --out in/1.csv",
        "map in/0.csv in/1.csv --out in/1.csv",
        "reference build labels.csv --out labels.csv",
        "reference build labels.csv --out in/3.csv",
        "reference evaluate labels.csv --html in/3.csv",
        "telemetry encode in/0.csv --budget 1000 --out in/0.csv",
        "telemetry decode in/0.csv --out in/0.csv",
        "telemetry campaign in/0.csv --budget 900 --out in/0.csv",
        "telemetry rank in/0.csv --out in/0.csv",
        "unmix in/0.csv --out in/0.csv",
        "simulate --instrument profile.csv --out profile.csv",
    ],
)
def test_not_even_force_overwrites_an_input(words):
    refuse(words, "is an input")


@pytest.mark.parametrize(
    "words",
    [
        "analyze in/0.csv --html",
        "batch in --out",
        "map in/0.csv --out",
        "reference build labels.csv --out",
        "telemetry encode in/0.csv --budget 1000 --out",
        "simulate --out",
    ],
)
def test_not_even_force_overwrites_an_archive(words):
    with running_hub(Path("archive.csv")) as hub:
        publish(hub)
    refuse(f"{words} archive.csv", "is an archive")


def test_a_batch_may_replace_its_own_table_among_its_inputs():
    for _ in range(2):
        said = invoke("batch", "in", "--out=in/all.csv", "--force", "--threads=1")
        assert "4 analysed, 0 bad" in said


def test_force_overwrites_what_is_no_input():
    invoke("batch", "in", "--out=labels.csv", "--force", "--threads=1")
    assert "total_counts" in Path("labels.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("analyze absent.csv --out a.json --html labels.csv/a.html", "is not a folder"),
        ("analyze absent.csv --out a.json --html a.json", "two outputs"),
        ("fit absent.csv --mass 23 --plot a.gif", "must end in"),
        ("map absent.csv --out labels.csv/maps.png", "is not a folder"),
        (f"analyze absent.csv --out {'a' * 400}.csv", "too long"),
    ],
    ids=lambda value: value[:40],
)
def test_outputs_are_checked_before_anything_is_read(words, cause):
    refuse(words, cause)
