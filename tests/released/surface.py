"""Describes what users' programs can rely on. At a release, freeze it beside this file:

python tests/released/surface.py > tests/released/surface-VERSION.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import typer
from typer.testing import CliRunner

import tofcore
from quicklook.cli.app import app

ROOT = Path(tofcore.__file__).resolve().parents[1]
PACKAGES = ("tofcore", "streamer", "sim", "processors", "quicklook")
SHOWN_IN_DOCS = {"tofcore.line_shape": ["LineShape"]}
COMMAND_LINES = (
    "simulate default --shots 4000 --out grain.csv",
    "analyze grain.csv --watch 24Mg:1% --link link.toml --what peak-list --out list.csv",
    "analyze list.csv",
    "fit grain.csv --ratio 25Mg/24Mg --steps 500",
    "unmix grain.csv",
    "unmix gases.csv --pure a --prior b --resamples 5",
    "reference show",
    "telemetry encode grain.csv --budget 1500 --out grain.bin",
    "telemetry decode grain.bin",
    "batch grain.csv --out batch.csv --threads 1",
)
KEYED_BY_CLASS = ("probabilities", "fractions", "classes")


def parameters(function):
    """Return each parameter's name; `=` marks a default, and `*` one that is keyword-only."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        "*" * (one.kind >= one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in listed
    ]


def described(thing):
    """Return the parameters of a thing under "", and those of a class's members by name."""
    found = {"": parameters(thing) if callable(thing) else None}
    if inspect.isclass(thing):
        own = [one for one in thing.__mro__ if one.__module__.startswith(PACKAGES)]
        names = {name for one in own for name in (*vars(one), *inspect.get_annotations(one))}
        if not dataclasses.is_dataclass(thing):
            names.discard("model_config")
        for name in sorted(name for name in names if not name.startswith(("_", "model_"))):
            member = getattr(thing, name, None)
            found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def python_names():
    names = dict(SHOWN_IN_DOCS)
    for path in sorted(path for one in PACKAGES for path in (ROOT / one).rglob("*.py")):
        if re.search(r"^__all__", path.read_text("utf-8"), re.M):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            module = module.removesuffix(".__init__")
            names[module] = importlib.import_module(module).__all__
    return {
        f"{module}:{name}": described(getattr(importlib.import_module(module), name))
        for module, listed in names.items()
        for name in listed
    }


def options(command=None, name="quicklook"):
    command = command or typer.main.get_command(app)
    flags = (flag for one in command.params for flag in (*one.opts, *one.secondary_opts))
    found = {name: sorted(flag for flag in flags if flag.startswith("-"))}
    for word in command.list_commands(None) if hasattr(command, "list_commands") else ():
        found |= options(command.get_command(None, word), f"{name} {word}")
    return found


def key_paths(data, above=""):
    if isinstance(data, list):
        return {path for one in data for path in key_paths(one, above)}
    found = set()
    for key, value in data.items() if isinstance(data, dict) else ():
        path = f"{above}.{'*' if above.endswith(KEYED_BY_CLASS) else key}"
        found |= {path, *key_paths(value, path)}
    return found


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("link.toml").write_text("bit_rate_bps = 1000\n")
        Path("gases.csv").write_text("mass,a,b,mix\n1,600,10,150\n2,400,400,400\n3,0,600,450\n")
        for line in COMMAND_LINES:
            done = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
            assert done.exit_code == 0, done.output
            found[line] = sorted(key_paths(json.loads(done.stdout.splitlines()[0])))
    return found


def examples():
    pages = (page.read_text("utf-8") for page in sorted((ROOT / "docs").glob("*.md")))
    return [
        one for page in pages if (one := re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    ]


if __name__ == "__main__":
    parts = {one.__name__: one() for one in (python_names, options, json_keys, examples)}
    print(re.sub(r"\n {3,}|\n  (?=[]}])", "", json.dumps(parts, indent=1, ensure_ascii=False)))
