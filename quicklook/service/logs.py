"""Logs go to standard error, as text or as one JSON object a line."""

import logging
import sys
from contextlib import suppress

import structlog
import typer

_LEVELS = ("debug", "info", "warning", "error")


class _Writer:
    """Drops a line that cannot be written: a full disk must not stop the hub through its log."""

    def msg(self, line: str) -> None:
        with suppress(OSError):
            sys.stderr.write(f"{line}\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = msg


def _harmless(_: object, __: str, event: structlog.typing.EventDict) -> structlog.typing.EventDict:
    """Spell out the control codes in users' text. Only a traceback keeps its lines."""
    from tofcore.errors import printable

    for key, value in event.items():
        if isinstance(value, str):
            lines = value.split("\n") if key == "exception" else [value]
            event[key] = "\n".join(map(printable, lines))
    return event


def configure_logs(level: str, as_json: bool) -> None:
    """Set up structlog for this process."""
    if level.lower() not in _LEVELS:
        raise typer.BadParameter(f"--log-level must be one of {', '.join(_LEVELS)}")
    render: structlog.typing.Processor = (
        structlog.processors.JSONRenderer()
        if as_json
        else structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())
    )
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso" if as_json else "%H:%M:%S", utc=as_json),
            structlog.processors.format_exc_info,
            *([] if as_json else [_harmless]),
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: _Writer(),
    )


def logs_are_json() -> bool:
    """Say how this process logs, so that its workers can do the same."""
    return isinstance(structlog.get_config()["processors"][-1], structlog.processors.JSONRenderer)
