"""The class and the alarms of each listed exposure, which the hub's list lacks."""

from collections.abc import Sequence

from processors.results.report import Findings
from quicklook.dashboard.markup import class_name, layer_names
from quicklook.dashboard.scene import Digest
from streamer import Exposure
from streamer.exposure import Summary

KINDS = "classify", "monitor"


class Digests:
    """Each is fetched once, and again only after its exposure has changed."""

    def __init__(self) -> None:
        self.known: dict[str, Digest] = {}
        self._current: set[str] = set()

    def outdate(self, exposure_id: str) -> None:
        """Note that an exposure has changed."""
        self._current.discard(exposure_id)

    def due(self, listed: Sequence[Summary]) -> list[str]:
        """Forget what is no longer listed, and return the ids to fetch, the newest last."""
        ids = [one.id for one in listed]
        self.known = {id_: self.known[id_] for id_ in ids if id_ in self.known}
        self._current &= self.known.keys()
        return [id_ for id_ in ids if id_ not in self._current]

    def take(self, exposure: Exposure) -> None:
        """Keep the digest of an exposure that has the products of `KINDS`."""
        found = Findings.of({kind: one.data for kind, one in exposure.products.items()})
        kinds = None if found.alarms is None else tuple(one.kind for one in found.alarms)
        label = ", then ".join(layer_names(found)) or class_name(found.classification)
        self.known[exposure.id] = Digest(label, kinds)
        self._current.add(exposure.id)
