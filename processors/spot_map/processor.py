"""The `map` processor."""

from processors.interface import Context, Data, Processor
from processors.results.record import as_product
from processors.spot_map.spots import exposure_spot
from tofcore.caveat import Caveat


class MapProcessor(Processor):
    """Sums each finished exposure that has a position into the windows that maps are made of."""

    kind = "map"

    def finish(self, context: Context) -> Data | None:
        """Return the spot, on its own mass scale: that differs from spot to spot."""
        if context.spectrum.position is None:
            return None
        if (calibration := context.analysis.scale.calibration) is None:
            why = Caveat("no_mass_scale", "no map: the spectrum has no mass scale")
            return as_product([why], spot=None)
        return as_product([]) | {"spot": exposure_spot(context.spectrum, calibration).as_dict()}
