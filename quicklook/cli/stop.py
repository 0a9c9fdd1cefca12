"""`quicklook stop`."""

from typing import Annotated

from typer import Exit, Option

from quicklook.cli import options as o


def command(
    hub: o.Hub = o.DEFAULT_HUB,
    exposure: Annotated[
        str | None, Option(metavar="ID|all", help="Which exposure, where several are running.")
    ] = None,
    when: Annotated[
        list[str] | None,
        Option(
            "--stop-when",
            metavar="decided,precise,alarm",
            help="First wait for an alarm, or until all named of decided and precise hold.",
        ),
    ] = None,
    key: o.Key = None,
) -> None:
    """Ask the source to end the running exposure. That takes the right to publish.

    Exits with 1 if there is none to ask.
    """
    from quicklook.service.stop_request import request_stop
    from quicklook.service.stopping import parse_conditions

    conditions = parse_conditions(o.split_commas(when))
    if not request_stop(hub, key, exposure, conditions, o.print_text):
        raise Exit(1)
