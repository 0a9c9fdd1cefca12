"""The `map` processor."""

from processors.interface import Context, Data, Processor
from processors.spot_map.spots import exposure_spot


class MapProcessor(Processor):
    """Sums each finished exposure that has a position into the windows that maps are made of."""

    kind = "map"

    def finish(self, context: Context) -> Data | None:
        """Return the spot, on its own mass scale: that differs from spot to spot."""
        # Imported here, so that a display can read maps without loading the analysis.
        from processors.self_calibration import self_calibrate

        if context.spectrum.position is None:
            return None
        calibration = self_calibrate(context.spectrum, context.settings).calibration
        if calibration is None:
            return {"spot": None, "warnings": ["no map: the spectrum has no mass scale"]}
        return {"spot": exposure_spot(context.spectrum, calibration).as_dict(), "warnings": []}
