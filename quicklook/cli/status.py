"""`quicklook status`."""

from typing import Annotated, Any

from typer import Exit, Option

from quicklook.cli import options as o


def command(
    hub: o.Hub = o.DEFAULT_HUB,
    require: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Clients that must be connected, as in detect,classify."),
    ] = None,
    key: o.Key = None,
    as_json: o.Json = False,
) -> None:
    """Show a hub's health, clients and open exposures.

    Exits with 0 if all is well, and with 1 if the hub does not answer, cannot store, is short of
    disk space, or lacks a required client.
    """
    from streamer import Subscriber
    from streamer.subscriber import NoAnswer

    with Subscriber(hub, name="status", key=key, follow=False) as subscriber:
        try:
            status = subscriber.status()
        except NoAnswer as error:
            status = {"healthy": False, "problems": [str(error)]}
    if "clients" in status:
        status["clients"] = [one for one in status["clients"] if one["name"] != "status"]
        present = {one["name"] for one in status["clients"]}
        absent = [name for name in o.split_commas(require) if name not in present]
        status["problems"] += [f"{name} is not connected" for name in absent]
        status["healthy"] = not status["problems"]
    if as_json:
        o.print_json(status)
    else:
        _show(status, hub)
    raise Exit(not status["healthy"])


def _show(status: dict[str, Any], hub: str) -> None:
    from datetime import timedelta

    from quicklook.show.source_text import last_work
    from quicklook.show.table import Table
    from quicklook.show.terminal import plain, show, warnings_text

    verdict = "healthy" if status["healthy"] else "unhealthy: " + "; ".join(status["problems"])
    show(plain(f"{hub} is {verdict}", "green" if status["healthy"] else "red"))
    if "clients" not in status:
        return
    show(*warnings_text(status.get("warnings", ())))
    archive, uptime = status["archive"], timedelta(seconds=round(status["uptime_s"]))
    counted = (f"{n:,} {name.replace('_', ' ')}" for name, n in status["counters"].items() if n)
    show(
        plain(f"{status['software']}, up {uptime}, {'not ' * (not status['encrypted'])}encrypted"),
        plain(
            f"Archive: {archive['bytes'] / 1e6:,.1f} MB; {archive['free_bytes'] / 1e9:,.1f} GB free"
        ),
        plain(f"Since it started: {', '.join(counted) or 'nothing'}"),
    )
    if exposures := status["open_exposures"]:
        rows = [
            (e["id"], e["label"], e["status"], f"{e['frames']:,}", f"{e['total_counts']:,}")
            for e in exposures
        ]
        show("", Table(("Exposure", "Label", "Status", "Frames", "Counts"), rows, left=(0, 1, 2)))
    if clients := status["clients"]:
        lines = [
            (
                one["name"],
                timedelta(seconds=round(one["connected_s"])),
                "" if one["behind"] is None else one["behind"],
                ", ".join(f"{name}: {value}" for name, value in one["health"].items()),
            )
            for one in clients
        ]
        show("", Table(("Client", "Connected", "Exposures behind", "Reports"), lines, left=(0, 3)))
    if lost := status.get("lost"):
        gone = [
            (one["name"], timedelta(seconds=round(one["silent_s"])), last_work(one)) for one in lost
        ]
        show("", Table(("Gone without a word", "For", "Last at"), gone, left=(0, 2)))
