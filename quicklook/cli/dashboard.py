"""`quicklook dashboard`."""

import gc
from typing import Annotated

from typer import Option

from quicklook.cli import options as o


def command(
    hub: o.Hub = o.DEFAULT_HUB,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, help="By default 5006, or any if that is busy; 0 picks any."),
    ] = None,
    bind: Annotated[
        str, Option(metavar="HOST", help="Where to listen. Beyond loopback a token is needed.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        Option(envvar="QUICKLOOK_TOKEN", help="What browsers must bring; made up if need be."),
    ] = None,
    allow_origin: Annotated[
        list[str] | None, Option(metavar="URL", help="The address of a proxy in front of it.")
    ] = None,
    read_only: Annotated[
        bool, Option("--read-only", help="Offer no controls, as with a key that may only read.")
    ] = False,
    key: o.Key = None,
) -> None:
    """Show a hub's exposures in the browser. The first line printed is the address to open."""
    from quicklook.service.lifetime import stop_on_signal

    stop = stop_on_signal()

    from quicklook.dashboard.access import Access
    from quicklook.dashboard.feed import Feed
    from quicklook.dashboard.server import listen, serve, url_of
    from streamer import Subscriber

    access = Access.for_server(bind, token, o.split_commas(allow_origin))
    with Subscriber(hub, name="dashboard", key=key) as subscriber:
        sockets = listen(bind, port)
        print(url_of(sockets, access), flush=True)
        gc.freeze()  # Bokeh collects after each closed tab; this keeps that from stalling the rest
        serve(sockets, Feed(subscriber, hub, read_only), access, stop)
