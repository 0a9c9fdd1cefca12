"""The health of the hub and of each process that is connected to it."""

from html import escape

from bokeh.models import Column

from processors.interface import Data
from quicklook.dashboard.markup import badge, byte_size, clock, figure_tile, time_span
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.show.pages import html_text
from quicklook.show.source_text import last_work

_COUNTS = {"lag_frames": "Lag (frames)", "behind": "Exposures behind", "repairs": "Repairs"}
_COUNTS["bad_messages"] = "Bad messages"


class HealthPanel(Panel):
    """The hub's counters, and a row for each client and each source or processor that died."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._processors: set[str] = set()
        self._hub = tab.html(sizing_mode="stretch_width", min_height=76)
        self._clients = tab.html(sizing_mode="stretch_both", css_classes=["scroll"])
        body = Column(self._hub, self._clients, sizing_mode="stretch_both")
        self._card = Card(tab, "Hub and processes", body)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        if not scene.connected:
            self._card.empty(f"The hub does not answer. `quicklook status --hub {scene.hub}`")
        elif scene.health is None:
            self._card.empty("Asking the hub…")
        else:
            status = scene.health
            since = clock(round(status["time"] - status["uptime_s"]))
            self._card.filled(f"{escape(scene.hub)}; the counters run since its start at {since}")
            self._hub.text = f"<div class=tiles>{_hub_tiles(status)}</div>"
            clients = sorted(status["clients"], key=lambda client: client["name"])
            lost = status.get("lost", [])[::-1]
            self._processors.update(scene.shown.products if scene.shown else ())
            absent = sorted(self._processors - {one["name"] for one in (*clients, *lost)})
            titles = ("Process", "State", "Since", *_COUNTS.values(), "Reports")
            head = "".join(html_text(title, "th") for title in titles)
            listed = (*lost, *({"name": name} for name in absent), *clients)
            rows = "".join(_client_row(one, status["time"]) for one in listed)
            self._clients.text = f"<table class=health><tr>{head}</tr>{rows}</table>"


def _hub_tiles(status: Data) -> str:
    counters, archive = status["counters"], status["archive"]
    bad, denied, aborted = counters["bad_messages"], counters["denied"], counters["aborted"]
    state = ("Healthy", f"up {time_span(status['uptime_s'])}", "good")
    if warnings := status.get("warnings"):
        state = ("Needs a look", "; ".join(warnings), "warn")
    if not status["healthy"]:
        state = ("In trouble", "; ".join(status["problems"]), "bad")
    access = "encrypted" if status["encrypted"] else "no keys"
    tiles = (
        ("Hub", *state),
        (
            "Exposures",
            f"{counters['exposures']:,}",
            f"{aborted:,} aborted",
            "warn" if aborted else "",
        ),
        ("Frames stored", f"{counters['frames']:,}", f"{counters['counts']:,} counts"),
        ("Repeats dropped", f"{counters['duplicates']:,}", "resent or outdated"),
        ("Bad messages", f"{bad:,}", "refused and skipped", "warn" if bad else ""),
        ("Access", access, f"{denied:,} connections denied", "warn" if denied else ""),
        ("Archive", byte_size(archive["bytes"]), f"{byte_size(archive['free_bytes'])} free"),
    )
    return "".join(figure_tile(*tile) for tile in tiles)


def _client_row(client: Data, now: float) -> str:
    health, age_s = client.get("health") or {}, client.get("connected_s", client.get("silent_s"))
    if "connected_s" in client:
        state = badge("errors", "bad") if health.get("errors") else badge("connected", "good")
    else:
        state = badge("not connected", "warn") if age_s is None else badge("dead", "bad")
    counts = ("–" if client.get(key) is None else f"{client[key]:,}" for key in _COUNTS)
    reports = [last_work(client), *(f"{key}: {value}" for key, value in health.items())]
    since = "–" if age_s is None else clock(round(now - age_s))
    texts = since, *counts, ", ".join(filter(None, reports))
    cells = "".join(html_text(text, "td") for text in texts)
    return f"<tr>{html_text(client['name'], 'td')}<td>{state}</td>{cells}</tr>"
