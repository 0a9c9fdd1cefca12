"""What people type and name is understood, or refused in words; and it stays text."""

import subprocess
from pathlib import Path

import pytest
import structlog

from processors.species.table import ion_table
from quicklook.dashboard.markup import typeset
from quicklook.service.logs import configure_logs
from sim import load_scenario
from streamer import running_hub
from tests.builders import COSIMA, QUICKLOOK, invoke, poisson_spectrum, quicklook
from tests.streamer.rig import publish
from tofcore import InputError, Position, ion_mz, read_spectrum, write_spectrum

ESCAPE = "\x1b[2J"


@pytest.fixture(autouse=True)
def spectrum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    facts = {"instrument": COSIMA.replace(bins=16_000), "position": Position(0, 0), "label": ESCAPE}
    write_spectrum(poisson_spectrum({"28Si": 9000, "29Si": 450}, **facts), Path("a.csv"))


@pytest.mark.parametrize("typed", ["²⁹Si", "^29Si+", "Si-29"])
def test_options_maps_and_scenarios_read_an_ion_alike(typed):
    def results(ion):
        invoke("map", "a.csv", f"--ion={ion}/28Si", "--out=map.csv", "--force")
        Path("a.toml").write_text(f'line = [{{ formula = "{ion}", ions_per_shot = 1 }}]', "utf-8")
        (exposure,) = load_scenario("a.toml", shots=100).exposures()
        report = invoke("analyze", "a.csv", f"--watch={ion}:1%", f"--ions={ion}", "--json")
        return report, Path("map.csv").read_text("utf-8"), exposure.spectrum().counts.tolist()

    assert results(typed) == results("29Si")


def test_a_mistyped_isotope_is_refused_with_its_right_spelling():
    Path("a.toml").write_text('shots = 9\nline = [{ formula = "Mg24", ions_per_shot = 1 }]')
    for words in (
        "simulate a.toml --out=b.csv",
        "map a.csv --ion=Mg24",
        "fit a.csv --species=Mg24",
    ):
        with pytest.raises(InputError, match="write 24Mg for the isotope"):
            invoke(*words.split())


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_the_names_that_the_page_prints_can_be_typed_back(polarity):
    for name in ion_table(polarity).formulas[::20].tolist():
        assert ion_mz(typeset(name), polarity) == ion_mz(name, polarity), name


@pytest.mark.parametrize("typed", ["6e3", "6,000", "6 000", "6_000", "0.6E4"])
def test_a_whole_number_may_be_typed_in_any_usual_way(typed):
    invoke("analyze", "a.csv", "--shots", typed, "--out=b.csv")
    assert read_spectrum("b.csv").shots == 6000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.csv --shots 6.000", "could be two numbers"),
        ("a.csv --shots 1e30", "over the limit"),
        ("a.csv --bin-ns nan", "must be a number"),
        ("a.csv --bin-ns 1e-40", "bin_ns: must lie between"),
        ("a.csv --calibration 0,1e200", "calibration_slope: must lie between"),
        ("a.csv --dead-time-ns 1e8", "dead_time_ns: .* over the limit"),
        ("huge.csv", "huge.csv, line 2: dead_time_ns: must lie between"),
        ("a" * 400, "too long"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_is_refused(words, cause):
    Path("huge.csv").write_text("# instrument: cosima\n# dead_time_ns: 1e30\nchannel,counts\n5,3\n")
    with pytest.raises(InputError, match=cause):
        invoke("analyze", *words.split(), "--out=b.json")


def test_what_the_system_refuses_gives_no_traceback():
    assert "too long" in quicklook("list", "a" * 400, code=2).stderr
    if Path("/dev/full").exists():
        with running_hub(Path("a.sqlite")) as hub:
            publish(hub)
        with Path("/dev/full").open("w") as full:
            command = [*QUICKLOOK, "list", "a.sqlite", "--json"]
            done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, check=False)
        assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
        assert b"No space left" in done.stderr


def test_escape_codes_in_names_and_labels_reach_no_terminal_or_table(capsys):
    Path(f"bad{ESCAPE}.csv").write_text("channel,counts\n1,x\n")
    done = quicklook("batch", ".", f"--out=all{ESCAPE}.csv", "--threads=1")
    written = Path(f"all{ESCAPE}.csv").read_text("utf-8")
    with pytest.raises(InputError) as refusal:
        read_spectrum(f"bad{ESCAPE}.csv")
    configure_logs("info", as_json=False)
    structlog.get_logger().info(ESCAPE, label=ESCAPE)
    for text in (done.stdout, done.stderr, written, str(refusal.value), capsys.readouterr().err):
        assert "\x1b" not in text and r"\x1b[2J" in text
