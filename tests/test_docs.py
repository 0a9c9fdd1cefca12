"""The docs' examples run, and their links lead somewhere."""

import json
import os
import re
import runpy
import shlex
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import pytest
import typer
import zmq

from processors.results.report import Report
from quicklook.cli.app import app
from sim import load_scenario
from streamer import Publisher, running_hub
from tests.builders import invoke, quicklook

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
"""Their examples need real measurements, and run in test_tutorials.py."""
each_page = pytest.mark.parametrize(
    "page", PAGES + TUTORIALS, ids=lambda page: str(page.relative_to(ROOT)).removeprefix("docs/")
)


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def command_lines(page):
    """Yield the arguments of each `quicklook` line in a page's shell blocks."""
    for line in "".join(blocks(page, "sh|bash|console")).replace("\\\n", " ").splitlines():
        if found := re.match(r"(?:\$ )?quicklook ([^|>&]*)", line):
            yield shlex.split(found[1], comments=True)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path):
    run_examples(blocks(page, "python"), tmp_path)


def run_examples(examples, tmp_path):
    (simulated,) = load_scenario("default", shots=2000).exposures()
    with running_hub(tmp_path / "docs.sqlite") as address:
        with Publisher(address) as publisher, publisher.exposure(simulated.instrument) as exposure:
            exposure.send_histogram(simulated.shots, simulated.spectrum().counts)
        with chdir(tmp_path), patch.dict(os.environ, QUICKLOOK_HUB=address):
            names = {"__name__": "__main__"}
            try:
                exec("\n".join(examples), names)
            finally:  # a bare socket that is left to the garbage collector hangs it
                for one in names.values():
                    if isinstance(one, zmq.Socket):
                        one.context.destroy(linger=0)


@each_page
def test_shell_examples_use_commands_and_options_that_exist(page):
    for arguments in command_lines(page):
        command, known = typer.main.get_command(app), {"--help"}
        for word in arguments:
            known |= {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
            if word.startswith("--"):
                assert word.partition("=")[0] in known, arguments
            elif hasattr(command, "get_command"):
                command = command.get_command(None, word)
                assert command is not None, arguments


@pytest.mark.long
def test_the_readmes_examples_run(tmp_path):
    quick = {
        "run": ["--headless", "--speed=max", "--bind=tcp://127.0.0.1:*"],
        "deadtime": ["--trials=5", "--threads=1"],
    }
    examples = list(command_lines(ROOT / "README.md"))
    assert {"run", "telemetry", "deadtime"} <= {arguments[0] for arguments in examples}
    for arguments in examples:
        words = [*arguments, *quick.get(arguments[0], ())]
        with chdir(tmp_path):
            assert quicklook(*words).stdout if words[0] == "run" else invoke(*words)


@each_page
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_command_reference_is_current():
    made = runpy.run_path(ROOT / "docs/make_commands.py")["page"]()
    assert made == (ROOT / "docs/commands.md").read_text("utf-8"), "run docs/make_commands.py"


def test_the_reports_schema_is_current():
    def keys(schema):  # the rest depends on pydantic's version
        return {
            name: set(one.get("properties", ()))
            for name, one in {"": schema, **schema["$defs"]}.items()
        }

    stored = json.loads((ROOT / "docs/report.schema.json").read_text("utf-8"))
    assert keys(stored) == keys(Report.json_schema()), "run docs/make_commands.py"
