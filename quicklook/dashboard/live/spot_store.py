"""The spots that the live maps are made of."""

import structlog

from processors.results.report import Findings
from processors.spot_map import Raster, Spots, group_spots
from processors.spot_map.raster import SpotClass
from streamer import Exposure
from streamer.exposure import Summary

MOST_SPOTS = 4096
"""Each takes up to 20 kB."""
log = structlog.get_logger()


class SpotStore:
    """Keeps the latest spots by their exposures' numbers, in whatever order they arrive."""

    def __init__(self) -> None:
        self._taken: dict[int, tuple[Spots, SpotClass, str]] = {}
        self._rasters: tuple[Raster, ...] | None = None
        self._ids: dict[Spots, str] = {}

    def __contains__(self, exposure: Summary) -> bool:
        return exposure.number in self._taken

    def take(self, exposure: Exposure) -> None:
        """Keep an exposure's spot and class, if the `map` processor has made one."""
        product, known = exposure.products.get("map"), self._taken.get(exposure.number)
        if product is None or not product.data.get("spot"):
            return
        try:
            spots = known[0] if known else Spots.from_dict(product.data["spot"])
            classify = exposure.products.get("classify")
            found = Findings.of({"classify": classify.data} if classify and classify.final else {})
            taken = spots, SpotClass.of(found.classification), exposure.id
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            log.warning("a spot cannot be mapped", exposure=exposure.id, cause=str(error))
            return
        if taken != known:
            self._taken[exposure.number], self._rasters = taken, None
        if len(self._taken) > MOST_SPOTS:
            del self._taken[min(self._taken)]

    def rasters(self) -> tuple[Raster, ...]:
        """Return the rasters, oldest first."""
        if self._rasters is None:
            self._rasters = tuple(group_spots(self._taken[key][:2] for key in sorted(self._taken)))
            self._ids = {spots: id_ for spots, _, id_ in self._taken.values()}
        return self._rasters

    def exposure_ids(self) -> dict[Spots, str]:
        """Return the exposure of each spot of the rasters."""
        return self._ids
