"""Commands as a terminal shows them."""

import io
import os
import re
import shlex
import subprocess
import sys

from rich.console import Console
from rich.text import Text

_AT_ONCE = ("--headless", "--speed=max", "--bind=tcp://127.0.0.1:*")
_PAGE = "<pre style=\"font: 14px/1.3 'DejaVu Sans Mono', monospace; margin: 0\">{code}</pre>"
_WIDTH = 135


def run_command(arguments: list[str]) -> list[Text]:
    """Run a command to its end, and return the lines that it prints."""
    command = [sys.executable, "-m", "quicklook", *arguments, *_AT_ONCE * (arguments[0] == "run")]
    terminal = {"FORCE_COLOR": "1", "COLUMNS": str(_WIDTH), "TERM": "xterm"}
    done = subprocess.run(
        command, capture_output=True, encoding="utf-8", env=os.environ | terminal, check=False
    )
    failed_check = done.returncode == 1 and "--correction" in arguments
    if (done.returncode and not failed_check) or "Traceback" in done.stderr:
        sys.exit(f"quicklook {shlex.join(arguments)} failed:\n{done.stderr}")
    return list(Text.from_ansi(done.stdout).split())


def transcript(commands: list[list[str]], shown: str) -> str:
    """Run the commands, and return as HTML the lines that a pattern picks, with … for the rest."""
    console = Console(file=io.StringIO(), record=True, width=_WIDTH, highlight=False)
    for arguments in commands:
        console.print(Text(f"$ quicklook {shlex.join(arguments)}", "bold blue"))
        for line in _picked(run_command(arguments), shown):
            console.print(line)
    return console.export_html(code_format=_PAGE, inline_styles=True)


def _picked(lines: list[Text], shown: str) -> list[Text]:
    text, numbers = "".join(f"{line.plain}\n" for line in lines), set[int]()
    for found in re.finditer(shown, text, re.M):
        first = text.count("\n", 0, found.start())
        numbers.update(range(first, first + found[0].rstrip("\n").count("\n") + 1))
    if not numbers:
        sys.exit(f"nothing matches {shown!r} in:\n{text}")
    return [
        line if number in numbers else Text("…")
        for number, line in enumerate(lines)
        if number in numbers or number - 1 in numbers
    ]
