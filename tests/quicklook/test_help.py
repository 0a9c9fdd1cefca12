"""`--help` groups the commands by use, in whole sentences, and imports nothing heavy."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
import typer
from typer.testing import CliRunner

from docs.make_commands import PAGE, leaves
from quicklook.cli.app import USES, app
from quicklook.cli.command import summary
from tests.builders import quicklook

ROOT = typer.main.get_command(app)
COMMANDS = {name: ROOT.get_command(None, name) for name in ROOT.list_commands(None)}
GROUPS = {"": ROOT} | {name: one for name, one in COMMANDS.items() if hasattr(one, "commands")}


def help_of(words, width=78):
    done = CliRunner().invoke(app, [*words.split(), "--help"], terminal_width=width)
    assert done.exit_code == 0, done.output
    return done.stdout


def unwrapped(text):
    return "".join(text.split())


def test_each_command_is_listed_once_under_its_use():
    sections = re.findall(r"^(\S.*):\n((?:  .*\n)+)", help_of(""), re.M)
    listed = {heading: tuple(re.findall(r"^  (\w+)", rows, re.M)) for heading, rows in sections}
    assert list(listed.items()) == [("Options", ()), *USES.items()]
    assert sum(map(len, listed.values())) == len(COMMANDS)
    assert listed["Watch an exposure"][0] == "run"
    assert "chaos" in listed["Operators' tools"]


@pytest.mark.parametrize("width", [30, 50, 78, 200])
@pytest.mark.parametrize("words", GROUPS)
def test_a_group_lists_its_commands_in_whole_sentences(words, width):
    printed, group = help_of(words, width), GROUPS[words]
    for name in group.list_commands(None):
        sentence = summary(group.get_command(None, name))
        assert re.fullmatch(r"[A-Z].*[^.]\.", sentence), name
        assert unwrapped(name + sentence) in unwrapped(printed)
    assert "..." not in printed.partition("\n\n")[2]
    assert width < 50 or max(map(len, printed.splitlines())) <= width


def test_a_commands_own_help_is_whole_in_a_narrow_terminal():
    for name, command in leaves(ROOT, ""):
        printed = unwrapped(help_of(name, 50))
        for one in (command, *(one for one in command.params if not one.hidden)):
            assert unwrapped(one.help or "") in printed, (name, one.name)


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("Show it. Then stop.", "Show it."),
        (
            "Write a .csv file,\n    or 0.5 of one.\n\n    More.",
            "Write a .csv file, or 0.5 of one.",
        ),
    ],
)
def test_a_summary_is_the_first_sentence(text, sentence):
    assert summary(SimpleNamespace(help=text)) == sentence


def test_the_help_follows_the_terminals_width():
    printed = quicklook("--help", env=os.environ | {"COLUMNS": "56"}).stdout
    assert max(map(len, printed.splitlines())) <= 56
    assert unwrapped(printed) == unwrapped(help_of("")).replace("root", "quicklook", 1)


def test_the_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "quicklook", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = set(re.findall(r"\| +(\w+)", log))
    assert "typer" in imported
    heavy = {"numpy", "scipy", "numba", "pandas", "matplotlib", "bokeh", "pydantic", "rich", "zmq"}
    assert not imported & heavy


def test_the_manual_has_the_same_groups():
    sections = re.split(r"^## (.*)\n", PAGE.read_text("utf-8"), flags=re.M)[1:]
    listed = {
        heading: tuple(dict.fromkeys(names))
        for heading, text in zip(sections[::2], sections[1::2], strict=True)
        if (names := re.findall(r"^### quicklook (\w+)", text, re.M))
    }
    assert list(listed.items()) == list(USES.items())
