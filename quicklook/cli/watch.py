"""`quicklook watch`."""

from typing import Annotated

from typer import Option

from quicklook.cli import options as o


def command(
    hub: o.Hub = o.DEFAULT_HUB,
    until_end: Annotated[
        bool, Option("--until-end", help="Exit once an exposure and its products are final.")
    ] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print each change of an exposure, product and event instead.")
    ] = False,
    key: o.Key = None,
) -> None:
    """Watch a hub's latest exposure in the terminal."""
    from quicklook.service.lifetime import stop_on_signal
    from quicklook.service.watching import watch_as_json, watch_as_text
    from streamer import Subscriber

    stop = stop_on_signal()
    with Subscriber(hub, name="watch", key=key, counts=False) as subscriber:
        (watch_as_json if as_json else watch_as_text)(subscriber, stop, until_end)
