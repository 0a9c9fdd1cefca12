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
Processes = Annotated[
    list[str] | None,
    Option("--process", metavar="NAME", help="Also run this processor, as in module:Class."),
]


@o.with_settings
def command(
    name: Annotated[
        str,
        Argument(
            help="peak-list, detect, classify, mixture, monitor, blank, map, telemetry "
            "or module:Class."
        ),
    ],
    hub: o.Hub = o.DEFAULT_HUB,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    key: o.Key = None,
    since: Annotated[
        int | None, Option(min=0, hidden=True, help="The exposures after this number go first.")
    ] = None,
    backlog: Annotated[
        bool, Option(hidden=True, help="Also take the finished exposures up to --since.")
    ] = True,
    *,
    settings: "Settings",
) -> None:
    """Run one processor on a hub's exposures.

    Running and new ones go first. In between, it works off the finished ones that lack its final
    product. An analysis option that is for other processors is named in the log.
    """
    import gc
    from contextlib import suppress

    import structlog

    from processors.host import Host
    from processors.registry import kind_of, load_processor, settings_unused_by
    from quicklook.service.lifetime import stop_on_signal
    from streamer import Subscriber

    # Not refused, since a deployment gives all its processors one list of options.
    if flags := settings.flags(settings_unused_by(name)):
        structlog.get_logger().warning(f"{name} has no use for {', '.join(flags)}")
    with suppress(KeyboardInterrupt):
        processor = load_processor(name)
        processor.prepare(settings)
        gc.freeze()  # a full collection of all that numba has loaded would stall a frame for 0.1 s
        kind, stop = kind_of(processor), stop_on_signal()
        with Subscriber(
            hub,
            kind,
            key,
            products=[kind],
            events=["monitor", *processor.heeds],
            unfinished_for=kind,
            since=since,
            backlog=backlog,
        ) as subscriber:
            Host(processor, subscriber, settings, 0 if backlog else since or 0).serve(stop, timeout)
