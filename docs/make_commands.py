"""Writes commands.md and the report's schema from the code: `python docs/make_commands.py`."""

import inspect
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer

from processors.results.report import Report
from quicklook.cli.app import USES, app
from quicklook.cli.command import summary
from quicklook.cli.inputs import with_read_options
from quicklook.cli.options import with_settings

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """\
# Commands

<!-- Made by make_commands.py from the commands' help. -->

Find the command for what you want to do, and follow its link to the options. `quicklook --help`
has the same groups. For worked examples, see the tutorials on
[watching an exposure](tutorials/watch.md), [telemetry](tutorials/telemetry.md) and
[dead time](tutorials/dead-time.md).

```sh
quicklook run                # watch a simulated exposure in the browser
quicklook analyze grain.csv  # report on a file
```
"""
CONVENTIONS = """\
## Output and exit codes

Results go to standard output, logs and progress to standard error. `--json` prints one object a
line; see [the report](report.md). The exit code is 0 for success, 1 for a check or process that
failed, and 2 for bad input, with a message that names the cause. SIGTERM acts as Ctrl-C does: a
service stops cleanly, and other work ends with 130 and leaves no half-written file.

An option that can have no effect is refused by name. Where that shows only in one of the results,
its warnings say so. `--seed`, `--threads` and `--force` may pass with nothing to do.

## Typing ions and numbers

| Type | For |
|---|---|
| `29Si`, `²⁹Si`, `^29Si+` or `Si-29` | an isotope; a bare `Si` is the most abundant one |
| `C2[13C]H3` or `C₂¹³CH₃` | an isotope within a molecule |
| `Ca++` or `Ca²⁺` | a double charge |
| `C60`, `Au3`, `(Si)29` | clusters |
| `60000`, `6e4` or `60,000` | a whole number |

This holds in options, maps and scenarios. `Si29` and `Mg24` are refused with the right spelling.
`C12` and `C13` are real clusters, and are read as such with a warning.

## Options for all commands

These go before the command's name.
"""


def page() -> str:
    """Return the whole reference, with the options that many commands share listed once."""
    root: Any = typer.main.get_command(app)
    uses = {
        use: dict(leaf for name in names for leaf in leaves(root.get_command(None, name), name))
        for use, names in USES.items()
    }
    analyze = root.get_command(None, "analyze")
    groups = {
        title: [one for one in analyze.params if one.name in _names(group)]
        for title, group in (("reading", with_read_options), ("analysis", with_settings))
    }
    parts = [INTRODUCTION, _contents(uses)]
    for use, commands in uses.items():
        parts.append(f"## {use}\n")
        for name, command in commands.items():
            parts.extend(_section(name, command, groups))
    parts += [CONVENTIONS, _table(root.params)]
    for title, options in groups.items():
        parts += [f"## Options for {title}\n", _table(options)]
    return "\n".join(parts)


def _contents(uses: dict[str, dict[str, Any]]) -> str:
    rows = ["| Use | Command | What it does |", "|---|---|---|"]
    for use, commands in uses.items():
        for index, (name, command) in enumerate(commands.items()):
            link = f"[`{name}`](#quicklook-{name.replace(' ', '-')})"
            rows.append(f"| {'' if index else f'**{use}**'} | {link} | {summary(command)} |")
    return "\n".join(rows) + "\n"


def _names(group: Any) -> set[str]:
    return set(inspect.signature(group(lambda: None)).parameters)


def leaves(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield each command that does work, with its full name."""
    if not hasattr(command, "list_commands"):
        yield name, command
        return
    for child in command.list_commands(None):
        yield from leaves(command.get_command(None, child), f"{name} {child}")


def _section(name: str, command: Any, groups: dict[str, list[Any]]) -> Iterator[str]:
    yield f"### quicklook {name}\n\n{inspect.cleandoc(command.help or '')}\n"
    own, links = list(command.params), []
    for title, options in groups.items():
        if (names := {one.name for one in options}) <= {one.name for one in own}:
            own = [one for one in own if one.name not in names]
            links.append(f"[{title}](#options-for-{title})")
    yield _table(own)
    if links:
        yield f"Also the options for {' and '.join(links)}.\n"


def _table(parameters: Iterable[Any]) -> str:
    rows = ["| Argument or option | Meaning | Default |", "|---|---|---|"]
    for one in parameters:
        if not one.opts[0].startswith("-"):
            usage = one.metavar or one.name.upper() + ("..." if one.nargs < 0 else "")
        elif one.is_flag:
            usage = " / ".join([*one.opts, *one.secondary_opts])
        else:
            usage = f"{one.opts[0]} {one.metavar or one.name.upper()}"
        plain = one.default is None or one.default is False or one.default is True
        default = "required" if one.required else "" if plain else f"`{one.default}`"
        cells = (f"`{usage}`", one.help or "", default)
        if not one.hidden:
            rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    schema = json.dumps(Report.json_schema(), indent=1, ensure_ascii=False)
    PAGE.with_name("report.schema.json").write_text(schema + "\n", encoding="utf-8")
