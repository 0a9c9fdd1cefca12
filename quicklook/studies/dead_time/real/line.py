"""Finding the line of an event file that is judged. It needs no mass scale."""

import math
from dataclasses import replace

import numpy as np

from processors.peaks import measure_line_shape
from quicklook.studies.dead_time.reading import LINE_REACH_FWHM
from tofcore import Spectrum
from tofcore.caveat import Caveat
from tofcore.line_shape import FWHM_PER_SIGMA, LineShape
from tofcore.timeline.ion_list import IonList

_NO_SHAPE = Caveat(
    "misfit",
    "no line shape could be measured, so the densest part of the spectrum is judged, and model "
    "fits it as one Gaussian",
)


def strongest_line(spectrum: Spectrum, ions: IonList) -> tuple[float, LineShape, list[Caveat]]:
    """Return the time with the most counts within a width, and the report's line shape there.

    If the counts do not fall off over that width, it is doubled until they do.
    """
    shape, times = measure_line_shape(spectrum), np.sort(ions.time_bins)
    places = np.unique(ions.bins).astype(float)
    widths, is_measured = shape.fwhm_bins_at(places), True
    while True:
        within = times.searchsorted(places + widths, "right") - times.searchsorted(places - widths)
        place, width = places[best := within.argmax()], float(widths[best])
        flanks = np.diff(times.searchsorted(place + width * np.array([-3, -1, 1, 3])))[::2]
        if flanks.max() < within[best] / 2 or (is_measured and flanks.min() < within[best] / 4):
            break
        widths, is_measured = 2 * widths, False
    if is_measured:
        there = replace(shape, fwhm_bins=width, fwhm_growth=0.0, origin_bins=0.0)
        return float(times[abs(times - place) <= width].mean()), there, []
    own = times[abs(times - place) <= 3 * width]
    return float(own.mean()), LineShape(FWHM_PER_SIGMA * float(own.std())), [_NO_SHAPE]


def line_bins(centre_bins: float, fwhm_bins: float) -> slice:
    """Return the bins that count as a line's."""
    reach = LINE_REACH_FWHM * fwhm_bins + 0.5
    return slice(math.ceil(centre_bins - reach), math.floor(centre_bins + reach) + 1)
