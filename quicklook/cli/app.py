"""The list of commands. Only the module of the command that runs is imported."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from quicklook.cli.command import Command, Group

# Each has a module of its name here, whose `command` is a function or a `group`.
USES = {
    "Watch an exposure": ("run", "dashboard", "watch", "stop"),
    "Be the source of an exposure": ("follow", "replay", "simulate"),
    "Analyse files": ("analyze", "trace", "fit", "map", "batch"),
    "Tell materials apart": ("reference", "cluster", "unmix"),
    "Telemetry": ("telemetry",),
    "Dead time": ("deadtime",),
    "Archives": ("list", "export", "archive"),
    "Operators' tools": ("hub", "process", "status", "keys", "chaos"),
}
"""The commands by use, as the help and the manual list them."""
_COMMANDS = tuple(name for names in USES.values() for name in names)


class _Group(typer.Typer):
    def command(self, *args: Any, **options: Any) -> Any:
        return super().command(*args, cls=Command, **options)


def group(summary: str) -> typer.Typer:
    """Return a group of commands with plain help, which prints faster than rich's."""
    return _Group(
        cls=Group,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )


class _LazyGroup(Group):
    def sections(self, ctx: Any) -> Mapping[str, Sequence[str]]:
        return USES

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in _COMMANDS:
            return None
        found = import_module(f"quicklook.cli.{cmd_name}").command
        if not isinstance(found, typer.Typer):
            function, found = found, group("")
            found.command(cmd_name)(function)
        command = typer.main.get_command(found)
        command.name = cmd_name
        return command


app = group(
    "A live quick look for ion-counting time-of-flight mass spectrometers.\n\n"
    "Start with `quicklook run`, which simulates an exposure and opens the dashboard, or with "
    "`quicklook analyze FILE`. Each command has a --help of its own."
)


def _print_version(asked: bool) -> None:
    if asked:
        from tofcore.files.writing import SOFTWARE

        print(SOFTWARE)
        raise typer.Exit


@app.callback(cls=_LazyGroup)
def _set_up(
    log_json: Annotated[
        bool, typer.Option("--log-json", envvar="QUICKLOOK_LOG_JSON", help="Log in JSON.")
    ] = False,
    log_level: Annotated[
        str, typer.Option(envvar="QUICKLOOK_LOG_LEVEL", help="debug, info, warning or error.")
    ] = "info",
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    from quicklook.service.logs import configure_logs

    configure_logs(log_level, log_json)
