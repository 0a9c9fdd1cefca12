"""`quicklook hub`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from quicklook.cli import options as o


def command(
    bind: Annotated[
        str, Option(metavar="ADDR", help="Where to listen; port 0 picks a free one.")
    ] = o.DEFAULT_HUB,
    archive: Annotated[Path, Option(help="The archive to create or go on with.")] = Path(
        "archive.sqlite"
    ),
    keys: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Encrypt, and let in only the clients listed here."),
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Allow binding beyond loopback without keys.")
    ] = False,
    metrics: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics here.")
    ] = None,
    stall_after: Annotated[
        float, Option(min=0.1, help="Seconds of silence after which an exposure is stalled.")
    ] = 5.0,
    abort_after: Annotated[
        float, Option(min=0.1, help="Seconds of silence after which it is aborted.")
    ] = 30.0,
) -> None:
    """Store what sources publish, and serve it to subscribers.

    Prints the address that it has bound, then runs until Ctrl-C or SIGTERM.
    """
    import gc
    import signal
    from contextlib import ExitStack, suppress

    import structlog

    from streamer import Hub

    log = structlog.get_logger()
    silences = {"stall_after_s": stall_after, "abort_after_s": abort_after}
    with suppress(KeyboardInterrupt), ExitStack() as stack:  # it may be waiting for its archive
        hub = stack.enter_context(Hub(archive, bind, keys=keys, insecure=insecure, **silences))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: hub.stop())
        if metrics is not None:
            from streamer.hub.metrics import serving_metrics

            url = stack.enter_context(serving_metrics(hub, metrics, insecure))
            log.info("serving metrics", url=url)
        print(hub.address, flush=True)
        log.info("hub started", address=hub.address, archive=str(archive), encrypted=bool(keys))
        gc.freeze()  # so that no full collection of the libraries stalls a frame
        hub.serve()
    log.info("hub stopped")
