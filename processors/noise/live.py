"""The noise of an exposure that is still running."""

from dataclasses import replace

from processors.analysis import Analysis
from processors.interface import Context

_PLAIN_GROWTH, _ODD_GROWTH = 1.25, 1.05


class LiveNoise:
    """Looks again as the exposure grows by a factor, so that a frame costs what its ions do."""

    def __init__(self) -> None:
        self._odd: Analysis | None = None
        self._due = -1.0

    def odd(self, context: Context) -> Analysis | None:
        """Once the counts have been other than plain ions, return a recent analysis to go by."""
        spectrum = context.spectrum
        if (progress := spectrum.shots or context.frame) > self._due:
            analysis = Analysis(replace(spectrum, counts=spectrum.counts.copy()), context.settings)
            if self._odd or analysis.noise.caveats or analysis.detector.overloads:
                self._odd = analysis
            self._due = progress * (_ODD_GROWTH if self._odd else _PLAIN_GROWTH)
        return self._odd
