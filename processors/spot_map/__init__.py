"""Raster maps: any ion, the ratio of two, and the class, spot by spot."""

from processors.spot_map.maps import MIN_COUNTS, SpotMap, make_map, suggest_maps
from processors.spot_map.processor import MapProcessor
from processors.spot_map.raster import Raster, group_spots
from processors.spot_map.spots import Spots, peak_list_spot, pixel_spots

__all__ = [
    "MIN_COUNTS",
    "MapProcessor",
    "Raster",
    "SpotMap",
    "Spots",
    "group_spots",
    "make_map",
    "peak_list_spot",
    "pixel_spots",
    "suggest_maps",
]
