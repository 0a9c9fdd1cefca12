"""`quicklook process`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from quicklook.cli import options as o

if TYPE_CHECKING:
    from processors import Settings

Timeout = Annotated[
    float,
    Option(min=0, help="Seconds a processor may take over one call before it counts as hung."),
]
DEFAULT_TIMEOUT_S = 300.0


@o.with_settings
def command(
    name: Annotated[
        str, Argument(help="peak-list, detect, classify, mixture, map, telemetry or module:Class.")
    ],
    hub: o.Hub = o.DEFAULT_HUB,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    key: o.Key = None,
    *,
    settings: "Settings",
) -> None:
    """Run one processor on a hub's exposures.

    It starts with those that are running, and with finished ones that lack its final product.
    """
    import gc

    from processors.host import Host
    from processors.registry import kind_of, load_processor
    from quicklook.lifetime import stop_on_signal
    from streamer import Subscriber

    stop = stop_on_signal()
    processor = load_processor(name)
    processor.prepare(settings)
    gc.freeze()  # a full collection of all that numba has loaded would stall a frame for 0.1 s
    kind = kind_of(processor)
    with Subscriber(hub, name=kind, key=key, products=[kind], unfinished_for=kind) as subscriber:
        Host(processor, subscriber, settings).serve(stop, timeout)
