"""What holds for every command: how it is listed, how numbers are typed, that inputs are safe."""

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn, get_args

from typer.core import TyperCommand, TyperGroup

from quicklook.api.wording import naming_flags
from quicklook.cli.forward import refuse_unused

_OUTPUTS = ("out", "html", "plot")
_THOUSANDS = re.compile(r"\d{1,3}([, '’\u00a0\u202f])\d{3}(\1\d{3})*")
_AMBIGUOUS = re.compile(r"\d{1,3}\.\d{3}")
_SCIENTIFIC = re.compile(r"\+?\d+(\.\d*)?([eE]\+?\d{1,2})?")
_MOST_WHOLE = 2**53
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def whole_number(text: str) -> str:
    """Return a whole number as plain digits, however it was typed; other text as it is.

    >>> [whole_number(one) for one in ("6e4", "1.5E6", "60,000", "7", "1.5", "many")]
    ['60000', '1500000', '60000', '7', '1.5', 'many']
    """
    if _THOUSANDS.fullmatch(text):
        return re.sub(r"\D", "", text)
    if _AMBIGUOUS.fullmatch(text):
        _refuse(f"{text} could be two numbers: leave out the point, or its decimals")
    if _SCIENTIFIC.fullmatch(text) and (number := Decimal(text)) == int(number):
        return f"{number.to_integral_value():f}"
    return text


def _refuse(cause: str) -> NoReturn:
    from tofcore import InputError  # not before, so that --help stays quick

    raise InputError(cause)


def summary(command: Any) -> str:
    """Return the first sentence of a command's help."""
    paragraph = (command.help or "").strip().partition("\n\n")[0]
    return _SENTENCE_END.split(" ".join(paragraph.split()))[0]


class Group(TyperGroup):
    """The class of all our groups of commands."""

    def sections(self, ctx: Any) -> Mapping[str, Sequence[str]]:
        """Return the names of the commands under each heading of the help."""
        return {"Commands": self.list_commands(ctx)}

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List each command with a whole sentence, wrapped where Typer would cut it off."""
        width = max(map(len, self.list_commands(ctx)))
        for heading, names in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(width), summary(self.get_command(ctx, name))) for name in names]
                )


class Command(TyperCommand):
    """The class of all our commands."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments, with their numbers in the spelling that the parser knows."""
        return super().parse_args(ctx, list(self._respelled(args)))

    def invoke(self, ctx: Any) -> Any:
        """Run the command, which may overwrite no file that it is given or reads."""
        from tofcore.files.protection import protecting_inputs

        if ctx.params.get("scheduler"):
            refuse_unused(ctx, ["threads"], "with --scheduler, where the workers have the cores")
        with protecting_inputs(self._inputs(ctx.params)), naming_flags():
            return super().invoke(ctx)

    def _respelled(self, args: list[str]) -> Iterator[str]:
        options = {flag: one for one in self.params for flag in one.opts if flag.startswith("--")}
        words = iter(args)
        for word in words:
            flag, equals, value = word.partition("=")
            option: Any = options.get(flag)
            if option is None or option.is_flag:
                yield word
                yield from words if word == "--" else ()
            elif (given := value if equals else next(words, None)) is None:
                yield word
            else:
                yield from (flag, self._number(option.name, flag, given))

    def _number(self, name: str, flag: str, text: str) -> str:
        if self._holds(name, float) and text.strip().lower().lstrip("+-") == "nan":
            _refuse(f"{flag} must be a number, not {text!r}")
        if not self._holds(name, int):
            return text
        digits = whole_number(text.strip())
        if name != "seed" and digits.isdecimal() and Decimal(digits) > _MOST_WHOLE:
            _refuse(f"{flag} is over the limit of {_MOST_WHOLE:,}")
        return digits

    def _inputs(self, values: dict[str, Any]) -> Iterator[Path]:
        for one in self.params:
            name, is_argument = one.name or "", not one.opts[0].startswith("--")
            if name not in _OUTPUTS and (is_argument or self._holds(name, Path)):
                given = values[name] if isinstance(values[name], list | tuple) else [values[name]]
                yield from map(Path, filter(None, given))

    def _holds(self, name: str, kind: type) -> bool:
        """Say whether a parameter is of this type, alone, in a list or as an option."""
        assert self.callback is not None
        kinds = [inspect.signature(self.callback).parameters[name].annotation]
        for one in kinds:
            kinds += get_args(one)
        return any(one is kind for one in kinds)
