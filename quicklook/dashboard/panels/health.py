"""The health of the hub and of each process that is connected to it."""

from html import escape

from bokeh.models import Column

from processors.interface import Data
from quicklook.dashboard.markup import badge, byte_size, figure_tile, time_span
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.show.pages import html_text

_COUNTS = {"lag_frames": "Lag (frames)", "behind": "Exposures behind", "repairs": "Repairs"}
_COUNTS["bad_messages"] = "Bad messages"


class HealthPanel(Panel):
    """The hub's counters, and a row for each client and each processor that has gone."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._processors: set[str] = set()
        self._hub = tab.html(sizing_mode="stretch_width", height=76)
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
            self._card.filled(escape(scene.hub))
            self._hub.text = f"<div class=tiles>{_hub_tiles(scene.health)}</div>"
            clients = sorted(scene.health["clients"], key=lambda client: client["name"])
            self._processors.update(scene.shown.products if scene.shown else ())
            gone = sorted(self._processors - {client["name"] for client in clients})
            clients = [{"name": name, "gone": True} for name in gone] + clients
            titles = ("Process", "State", *_COUNTS.values(), "Reports")
            head = "".join(html_text(title, "th") for title in titles)
            rows = "".join(map(_client_row, clients))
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


def _client_row(client: Data) -> str:
    health = client.get("health") or {}
    state = badge("errors", "bad") if health.get("errors") else badge("connected", "good")
    state = badge("not connected", "warn") if client.get("gone") else state
    counts = ("–" if client.get(key) is None else f"{client[key]:,}" for key in _COUNTS)
    reports = ", ".join(f"{key}: {value}" for key, value in health.items())
    cells = "".join(html_text(text, "td") for text in (*counts, reports))
    return f"<tr>{html_text(client['name'], 'td')}<td>{state}</td>{cells}</tr>"
