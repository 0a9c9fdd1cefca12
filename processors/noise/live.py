"""The noise of an exposure that is still running."""

from processors.analysis import Analysis
from processors.interface import Context

_PLAIN_GROWTH, _ODD_GROWTH = 1.25, 1.05


class LiveNoise:
    """Looks again as the exposure grows by a factor, so that a frame costs what its ions do."""

    def __init__(self) -> None:
        self.latest: Analysis | None = None
        """The analysis of the last look."""
        self._odd: Analysis | None = None
        self._due = -1.0

    def odd(self, context: Context) -> Analysis | None:
        """Once the counts have not been a plain detector's ions, return a recent analysis."""
        if (progress := (context.spectrum.shots or context.frame) * context.lead) > self._due:
            self.latest = analysis = context.snapshot()
            if self._odd or _is_odd(analysis):
                self._odd = analysis
            self._due = progress * (_ODD_GROWTH if self._odd else _PLAIN_GROWTH)
        return self._odd


def _is_odd(analysis: Analysis) -> bool:
    if analysis.noise.caveats or analysis.detector.overloads or analysis.echoes:
        return True
    return bool(analysis.allowance.corrections or analysis.allowance.is_contradicted)
