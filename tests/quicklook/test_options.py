"""Every option of every command changes what the command does, or is refused by name.

Each use in `USES` runs as it stands, and again with each option in turn. Outputs are compared
without their record of the settings, in which even an ignored option would show. Commands that
serve until they are stopped are compared by what they ask of the parts that `SERVING` lists.
"""

import re
import shutil
import sys
from contextlib import chdir
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from tempfile import TemporaryDirectory
from types import GeneratorType
from unittest.mock import MagicMock

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import processors
import quicklook
from docs.make_commands import leaves
from quicklook.cli.app import app
from quicklook.cli.command import Command
from quicklook.service.processes import Plan
from sim import load_scenario, simulate_lines
from sim.exposure import SimulatedExposure
from streamer import Publisher, running_hub
from tests.builders import invoke
from tofcore import InputError, write_spectrum
from tofcore.formats import ReadOptions, delimited

TEXTS = {
    "short.toml": 'base = "cosima"\nbins = 16000',
    "broad.toml": 'base = "cosima-broad"\nbins = 16500',
    "spots.toml": """
        instrument = "short.toml"
        shots = 8000
        [raster]
        rows = 1
        columns = 2
        pitch_um = 100
        beam_um = 50
        grain = [{ material = "olivine", x_um = 0, y_um = 0, radius_um = 90 }]
    """,
    "link.toml": "bit_rate_bps = 1\ncontact = [{ start_s = 0, duration_s = 2000 }]",
    "gas.csv": "mass,A,B,C,one,two\n1,9.5,0,1,5,3\n2,1,8,1,4,6\n3,0,2,9,3,1\n4,5,5,0,4,5\n",
    "labels.csv": "file,label,group\n" + "".join(f"{n}.csv,{n % 2},{n // 2}\n" for n in range(6)),
    "wanted.csv": "exposure,send\n1,peak-list\n",
    "names.csv": "name,label\n",
    "ions.csv": "channel,shot\n" + "".join(f"{500 + n % 3},{8 * n}\n" for n in range(999)),
    "bad.csv": "channel,counts\n1,x\n",
}
USES = {
    "run ../spots.toml": "",
    "run ../0.csv --headless": "",
    "analyze ../0.csv --json": "--all-peaks --force --detector-corrections",
    "analyze ../echo.csv --json": "only --detector-corrections",
    "analyze ../0.csv --out=a.csv --false-alarm=0.9999": "only --all-peaks --what --force",
    "trace ../jumps.sqlite --ion=Mg --json": "--force",
    "trace ../ions.csv --ion=total --out=a.csv": "only --force --from-shot --to-shot --exposure",
    "watch": "",
    "dashboard": "",
    "simulate ../spots.toml": "--force",
    "simulate ../spots.toml --out=a.csv": "",
    "replay ../0.csv": "",
    "replay ../a.sqlite": "--seed",
    "follow ..": "",
    "run --follow=..": "only --idle --once --on-stop --pattern --speed --frame-shots --no-source",
    "run --no-source": "only --stop-when --seed --idle --shots",
    "stop": "",
    "hub --metrics=127.0.0.1:0": "",
    "process detect": "",
    "fit ../0.csv --mass=24 --species=24Mg --steps=1000 --json": "--force --detector-corrections",
    "fit ../echo.csv --mass=24 --lines=1 --steps=1000 --json": "only --detector-corrections",
    "fit ../0.csv --species=24Mg --steps=1000 --plot=a.svg": "only --force",
    "deadtime validate --shots=1000 --trials=5 --max-yield=0.01 --json": "--force",
    "deadtime validate --shots=1000 --trials=5 --max-yield=0.01 --out=a": "only --force",
    "deadtime validate --events=../ions.csv --max-yield=0.01 --trials=5 --json": "only --seed",
    "deadtime measure ../0.csv --json": "--force --out",
    "deadtime measure ../pairs.csv --out=a.csv": "only --force --out",
    "reference build ../labels.csv --out=a.npz": "",
    "reference build --simulate --materials=albite,calcite --spots=3 --shots=2000 --out=a.npz": "",
    "reference show": "",
    "reference evaluate ../labels.csv --ions=100 --json": "only --folds --select --labels --shots",
    "reference evaluate ../set.npz --ions=100 --json": "--force",
    "reference evaluate ../set.npz --ions=100 --plot=a.svg": "only --force",
    "cluster ../0.csv ../1.csv ../2.csv --features=onboard --groups=2 --json": "--force",
    "cluster ../0.csv ../1.csv ../2.csv --features=onboard --out=a": "only --force",
    "unmix ../0.csv --out=a.csv": "--seed",
    "unmix ../gas.csv --pure=A,B --resamples=5 --out=a.csv": "",
    "telemetry encode ../0.csv --budget=50kB --out=a.bin": "",
    "telemetry decode ../whole.bin --json": "--force --detector-corrections",
    "telemetry decode ../echo.bin --json": "only --detector-corrections",
    "telemetry decode ../part.bin --what=peak-list --out=a.csv --json": "",
    "telemetry campaign ../0.csv --budget=50kB --out=a.bin --json": "--seed",
    "telemetry campaign ../spots.toml --budget=900 --out=a.bin": "only --seed",
    "telemetry rank ../pass.bin --out=a.csv": "",
    "telemetry plan ../0.csv --budgets=400,900 --json": "--force --seed",
    "telemetry plan ../spots.toml --budgets=900 --out=a": "only --force --seed --shots",
    "map ../a.sqlite --ion=Mg/Si,class --out=a.csv": "--time-corrections",
    "map ../jumps.sqlite --ion=Mg/Si,class --out=a.csv": "only --time-corrections",
    "map ../0.csv ../1.csv --ion=Mg,class --out=a.csv": "--time-corrections",
    "batch .. --pattern=[0b]*.csv --out=a.csv": "--detector-corrections --dead-time-error",
    "batch ../echo.csv --out=a.jsonl": "only --detector-corrections --dead-time-error",
    "export ../a.sqlite --out=a.json": "--time-corrections --detector-corrections",
    "export ../echo.sqlite --out=a.json": "only --detector-corrections",
    "export ../jumps.sqlite --out=a.json": "only --time-corrections --from-shot --to-shot",
    "export ../a.sqlite --out=a.csv": "--time-corrections --detector-corrections",
    "list ../a.sqlite": "",
    "archive check ../a.sqlite": "",
    "archive prune a.sqlite --keep=1": "",
    "status": "",
    "keys init keys": "",
    "keys add keys laptop": "",
    "keys list ../keys": "",
    "keys revoke keys laptop": "",
    "chaos": "",
}
"""Each with the options that it leaves to another use of the command, or the only ones it tries.

Where nothing is random or written, `--seed` and `--force` have their way by doing nothing.
"""
VALUES = """
    --allow-origin=https://example.org --abort-after=99 --archive=b.sqlite --background=3
    --bin-ns=1 --bind=tcp://127.0.0.1:1 --binning=2 --budget=300 --budgets=100
    --calibration=4002,1600 --calibration-lines=H,Mg,Si --correction=math:sqrt
    --dead-time-ns=40 --exposure=none --false-alarm=1e-30 --faults=1 --features=integer --folds=2
    --format-dir=.. --frame-shots=7 --html=b.html --hub=tcp://127.0.0.1:1
    --instrument=../broad.toml --ion=Al --ions=Mg2++ --keep=0 --key=../laptop.key --keys=../keys
    --label=none --labels=../names.csv --line-shape=gauss-lorentz --lines=3
    --link=../link.toml --mass=28 --materials=olivine,albite --max-yield=0.02 --method=odds-ratio
    --metrics=127.0.0.1:1 --min-counts=1e6 --mixtures=one --name=mine --near=0,0 --need=lines=10%
    --number=2 --older-than=1d --only=none --out=b.csv --pattern=1.csv --pause=1 --permutations=9
    --plot=b.svg --polarity=negative --port=1 --prior=C --process=map --processors=detect
    --pure=C --raster=2x2 --ratio=25Mg/24Mg --reference=../set.npz --relative-error=0.3
    --require=detect --resamples=6 --role=publish --scale-error=5 --scheduler=tcp://127.0.0.1:1
    --seed=5 --select=2 --series=mine --shots=2500 --since=2200-01-01 --skip=1 --species=C2
    --speed=3 --spots=4 --stall-after=9 --steps=1500 --threads=2 --timeout=9 --token=0123456789ab
    --tolerance=0.5 --trials=6 --until=2000-01-01 --values=scaled --watch=Mg:1% --what=peaks
    --window=0.3 --within=500 --from-shot=3000 --to-shot=5000 --stop-when=alarm --limit=beam:..1
    --columns=counts,channel --decimal=comma --encoding=utf-32 --spectrum=none --blank=../1.csv
    --events=../0.csv --impose-ns=99 --dead-time-error=0.4 --group=day --groups=3 --names=a,b
    --save-reference=b.npz --follow=../ions.csv --idle=1 --on-stop=true
    --wanted=../wanted.csv --sent=../pass.bin --losses=lost
"""
OWN_VALUES = {
    "dashboard": "--bind=localhost",
    "fit": "--prior=log",
    "list": "--limit=1",
    "map": "--calibration-lines=Li,Be",
    "process": "--since=1",
    "reference evaluate": "--ions=30",
    "reference build": "--out=b.npz",
    "telemetry rank": "--ions=Mg",
    "trace": "--false-alarm=1e-300",  # the archive's jump passes any lesser doubt
}
SERVING = (
    "streamer.Hub",
    "streamer.Subscriber",
    "streamer.hub.metrics.serving_metrics",
    "processors.host.Host",
    "quicklook.chaos.campaign.run_faults",
    "quicklook.dashboard.access.Access",
    "quicklook.dashboard.feed.Feed",
    "quicklook.dashboard.server.listen",
    "quicklook.dashboard.server.serve",
    "quicklook.dashboard.server.url_of",
    "quicklook.follow.following.follow",
    "quicklook.service.stop_request.request_stop",
    "quicklook.service.processes.running_service",
    "quicklook.service.sources.publish",
    "quicklook.service.watching.watch_as_json",
    "quicklook.service.watching.watch_as_text",
)
PARALLEL = ("batch.runner", "studies.dead_time.study", "studies.telemetry.trial")
UNFIT = ("--columns", "--decimal", "--encoding", "--spectrum", "--labels", "--correction")
UNFIT += ("--values", "--pure", "--prior", "--strict", "--exposure")
"""They are made to fail on some inputs, so that a complaint shows that they were heeded."""
ROOT = typer.main.get_command(app)
COMMANDS = {name: ROOT.get_command(None, name) for name in ROOT.list_commands(None)}
"""Built once, and not for each of some 800 runs."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("options")):
        for name, text in TEXTS.items():
            Path(name).write_text(text)
        with running_hub(Path("a.sqlite")) as hub, Publisher(hub) as source:
            for number in range(6):
                one = list(load_scenario("spots.toml", seed=number // 2).exposures())[number % 2]
                write_spectrum(spectrum := one.spectrum(), Path(f"{number}.csv"))
                if number < 2:
                    facts = {"position": one.position, "polarity": "positive"}
                    with source.exposure(one.instrument, **facts) as exposure:
                        exposure.send_histogram(one.shots, spectrum.counts)
        with running_hub(Path("jumps.sqlite")) as hub, Publisher(hub) as source:
            for one in load_scenario("spots.toml", seed=0).exposures():
                facts = {"position": one.position, "polarity": "positive"}
                with source.exposure(one.instrument, **facts) as exposure:
                    for frame, (shots, bins, counts) in enumerate(one.frames(500)):
                        exposure.send(shots, np.maximum(bins - 40 * (frame > 9), 0), counts)
        lines, echo = {12.0: 0.5, 24.0: 0.5, 40.0: 0.5}, [{"delay_bins": 12, "share": 0.05}]
        echoing = simulate_lines(lines, 8000, 0, "short.toml", echo=echo).spectrum()
        write_spectrum(echoing, Path("echo.csv"))
        with (
            running_hub(Path("echo.sqlite")) as hub,
            Publisher(hub) as source,
            source.exposure(echoing.instrument, polarity="positive") as exposure,
        ):
            exposure.send_histogram(8000, echoing.counts)
        invoke("telemetry", "encode", "echo.csv", "--budget=50kB", "--out=echo.bin")
        gaps = np.random.default_rng(0).geometric(0.1, (300, 10)) + 4  # a dead time of 5 bins
        rows = (f"{at},{shot}\n" for shot, row in enumerate(gaps.cumsum(axis=1)) for at in row)
        Path("pairs.csv").write_text("channel,shot\n" + "".join(rows))
        with Path("0.csv").open("a") as file:
            file.write("15999,0.0\n")  # for --decimal to act on
        invoke("reference", "build", "labels.csv", "--out=set.npz")
        invoke("telemetry", "encode", "0.csv", "--budget=50kB", "--out=whole.bin")
        invoke("telemetry", "encode", "0.csv", "--budget=600", "--out=part.bin")
        first = "0.csv", "1.csv", "--budget=700", "--threads=1", "--out=pass.bin"
        invoke("telemetry", "campaign", *first)
        invoke("keys", "init", "keys")
        invoke("keys", "add", "keys", "laptop")
    return folder


@pytest.fixture
def calls(monkeypatch):
    """A mock in place of all that serves, which also hears how work is to be shared out."""
    for package in (processors, quicklook):  # one that is imported later would keep its mocks
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    calls = MagicMock()
    for name in SERVING:
        monkeypatch.setattr(name, getattr(calls, name.rpartition(".")[2]))
    # The settings that the reporting gets are only for the report's record.
    monkeypatch.setattr(
        "quicklook.service.reporting.report_until_done", lambda *given: calls.report(*given[3:])
    )
    subscriber = calls.Subscriber.return_value.__enter__.return_value
    subscriber.status.side_effect = lambda: {"healthy": True, "problems": [], "clients": []}
    monkeypatch.setattr("quicklook.cli.status._show", calls.show)
    for name in ("signal.signal", "gc.freeze"):
        monkeypatch.setattr(name, lambda *_: None)

    def run_tasks(function, items, threads=None, scheduler=None, *_, **__):
        calls.run_tasks(threads, scheduler)
        return (function(item) for item in items)

    monkeypatch.setattr("typer.testing._get_command", lambda _: ROOT)
    monkeypatch.setattr(ROOT, "get_command", lambda _, name: COMMANDS[name])
    for name in PARALLEL:
        monkeypatch.setattr(f"quicklook.{name}.run_tasks", run_tasks)
    monkeypatch.setattr("quicklook.studies.dead_time.report._parts", lambda _: ())
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_blank)
    for method in (SimulatedExposure.frames, SimulatedExposure.spectrum):
        monkeypatch.setattr(SimulatedExposure, method.__name__, spied(method, calls.simulate))
    return calls


def spied(function, mock):
    """Return a function that tells a mock of all its arguments but the first."""

    def spy(first, *given, **facts):
        mock(*given, **facts)
        return function(first, *given, **facts)

    return spy


def save_blank(figure, target, **_):
    """Drawing would take most of the time."""
    if isinstance(target, Path):
        target.touch()
    else:
        target.write("<svg/>")


def command_of(words):
    """Return the name of the command that these words start, and its options."""
    command, names = COMMANDS[words[0]], words[:1]
    while hasattr(command, "list_commands"):
        names.append(words[len(names)])
        command = command.get_command(None, names[-1])
    return " ".join(names), [one for one in command.params if one.opts[0].startswith("--")]


def trials(use):
    """Yield each option that a use tries, and the words that try it."""
    words, listed = use.split(), USES[use].split()
    name, options = command_of(words)
    values = dict(one.split("=", 1) for one in f"{VALUES} {OWN_VALUES.get(name, '')}".split())
    for option in options:
        if ((flag := option.opts[0]) in listed) != ("only" in listed):
            continue
        if not option.is_flag:
            others = [word for word in words if not word.startswith(f"{flag}=")]
            yield flag, [*others, f"{flag}={values[flag]}"]
        elif option.default:
            yield option.secondary_opts[0], [*words, option.secondary_opts[0]]
        else:
            yield flag, [w for w in words if w != flag] if flag in words else [*words, flag]


def outcome(words, calls):
    """Return the error, and all else that can be seen of a run in this folder."""
    calls.reset_mock()
    done = CliRunner().invoke(app, words)
    if not isinstance(done.exception, InputError | SystemExit | None):
        raise done.exception
    if isinstance(done.exception, InputError) or done.exit_code == 2:
        return f"{done.exception} {done.stderr}", ""
    files = {path: content(path) for path in sorted(Path().rglob("*")) if path.is_file()}
    try:
        asked = [(name, *map(shown, args), facts) for name, args, facts in calls.mock_calls]
    except InputError as refusal:  # a source reads its file only as it publishes
        return str(refusal), ""
    seen = done.exit_code, without_record(done.stdout), asked, files
    return "", re.sub(r"0x\w+|id='\d+'|quicklook-chaos-\w+", "", repr(seen))


def shown(value):
    if isinstance(value, Plan):
        return value, [value.processor_options(name) for name in value.processors]
    if isinstance(value, GeneratorType):
        return [
            (replace(one, frames=()), [(f[2].sum(), f.ions is None) for f in one.frames])
            for one in value
        ]
    return value


def content(path):
    """Return what is in a file, but for what changes from run to run."""
    if path.suffix in (".key", ".toml"):
        return re.findall("role.*", path.read_text())
    if path.suffix in (".csv", ".json"):
        return without_record(path.read_text("utf-8", "replace"))
    return None if path.suffix in (".svg", ".html") else path.read_bytes()


def without_record(text):
    return re.sub(r'^# settings.*|"settings": \{[^{}]*\}', "", text, flags=re.M)


@pytest.mark.parametrize("use", USES)
@pytest.mark.long
def test_an_option_has_an_effect_or_is_refused_by_name(use, folder, calls, monkeypatch):
    def afresh(*runs):
        with TemporaryDirectory(dir=folder) as place, chdir(place):
            if use.startswith("archive prune"):
                shutil.copy("../a.sqlite", ".")
            if use.startswith(("keys add", "keys revoke")):
                invoke("keys", "init", "keys")
                invoke("keys", "add", "keys", "other" if " add " in use else "laptop")
            return [outcome(words, calls) for words in runs][-1]

    if not use.startswith("analyze"):  # whose report shows that the reader heeds each option
        monkeypatch.setattr(delimited, "read", spied(delimited.read, calls.read))
        if not use.startswith("replay"):  # once one has reached the reader, the rest is no news
            calls.read.side_effect = lambda options: options == ReadOptions() or sys.exit()
    error, usual = afresh(use.split())
    assert not error
    assert afresh(use.split())[1] == usual, "two runs differ, so a difference would show nothing"
    faults = {}
    for flag, words in trials(use):
        if flag == "--force":
            assert "--force" in afresh(use.split(), use.split())[0]
            assert not afresh(use.split(), words)[0]
            continue
        error, seen = afresh(words)
        if seen == usual:
            faults[flag] = "is ignored"
        elif error and flag not in UNFIT and flag not in error:
            faults[flag] = error
    assert not faults, "\n".join(f"{flag}: {fault}" for flag, fault in faults.items())


def test_every_option_of_every_command_is_tried():
    tried = {(command_of(use.split())[0], flag) for use in USES for flag, _ in trials(use)}
    for name, command in leaves(ROOT, ""):
        for option in command_of(name.split())[1]:
            assert tried & {(name.strip(), flag) for flag in (*option.opts, *option.secondary_opts)}
        assert isinstance(command, Command)
