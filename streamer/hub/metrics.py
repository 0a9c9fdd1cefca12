"""The hub's status for Prometheus."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.address import bind_address, join_address
from streamer.hub.server import COUNTERS, Hub
from tofcore import InputError


class _HubCollector(Collector):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        status = self._hub.last_status
        for name, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"quicklook_{name}", meaning, status["counters"][name])
        for name, meaning, value in (
            ("healthy", "1 if the hub can store what it gets", status["healthy"]),
            ("archive_bytes", "Size of the archive", status["archive"]["bytes"]),
            ("archive_free_bytes", "Room on the archive's disk", status["archive"]["free_bytes"]),
        ):
            yield GaugeMetricFamily(f"quicklook_{name}", meaning, value)
        statuses = Counter({"running": 0, "stalled": 0})
        statuses.update(one["status"] for one in status["open_exposures"])
        yield _by_label("open_exposures", "Exposures that have not ended", "status", statuses)
        names, behind = Counter[str](), Counter[str]()
        for client in status["clients"]:
            names[client["name"]] += 1
            behind[client["name"]] += client["behind"] or 0
        yield _by_label("clients", "Connected clients", "name", names)
        yield _by_label("client_behind", "Exposures with changes not yet sent", "name", behind)


def _by_label(name: str, meaning: str, label: str, values: Counter[str]) -> Metric:
    family = GaugeMetricFamily(f"quicklook_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


@contextmanager
def serving_metrics(hub: Hub, bind: str, insecure: bool) -> Iterator[str]:
    """Serve the metrics over HTTP, and yield their URL. A bare port binds to loopback."""
    host, port, is_loopback = bind_address(f"127.0.0.1:{bind}" if bind.isdecimal() else bind)
    if not (is_loopback or insecure):
        raise InputError(
            f"keys do not protect the metrics: serving them on {bind} needs --insecure"
        )
    registry = CollectorRegistry()
    registry.register(_HubCollector(hub))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"cannot serve the metrics on {bind}: {error.strerror}") from error
    try:
        yield f"{join_address(host, server.server_port).replace('tcp', 'http', 1)}/metrics"
    finally:
        server.shutdown()
        server.server_close()
