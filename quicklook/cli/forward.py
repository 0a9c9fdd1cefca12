"""The options that a command was given: refusing those of no use, and handing others on."""

from collections.abc import Collection, Iterator
from typing import Any

import typer


def given_options(context: typer.Context) -> dict[str, str]:
    """Return the flag of each option that is not at its default, by the option's name."""
    return {
        option.name: option.opts[0]
        for option in context.command.params
        if option.name
        and option.opts[0].startswith("--")
        and context.params[option.name] not in (option.default, None, ())
    }


def refuse_unused(context: typer.Context, names: Collection[str], why: str) -> None:
    """Refuse any of these options that was typed. `why` ends the sentence "… has no effect"."""
    for option in context.command.params:
        name = option.name or ""
        if name in names and name in given_options(context):
            source = context.get_parameter_source(name)
            if source is None or source.name != "ENVIRONMENT":  # that is set for all commands
                from tofcore import InputError

                is_off = option.secondary_opts and not context.params[name]
                flag = (option.secondary_opts if is_off else option.opts)[0]
                raise InputError(f"{flag} has no effect {why}")


def options_of(context: typer.Context, command: str | None) -> dict[str, Any]:
    """Return the options of a command, or those that come before any command, by name."""
    root: Any = context.find_root().command
    options = (root.get_command(context, command) if command else root).params
    return {option.name: option for option in options if option.opts[0].startswith("--")}


def forwarded(
    context: typer.Context, command: str | None, without: Collection[str] = ()
) -> list[str]:
    """Return, as arguments, the given options that another command also has."""
    theirs = options_of(context, command)
    return [
        argument
        for name in given_options(context)
        if name in theirs and name not in without
        for argument in _arguments(theirs[name], context.params[name])
    ]


def _arguments(option: Any, value: Any) -> Iterator[str]:
    if option.is_flag:
        yield (option.opts if value else option.secondary_opts)[0]
    else:
        yield from (f"{option.opts[0]}={one}" for one in (value if option.multiple else [value]))
