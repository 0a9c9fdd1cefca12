"""The processor that publishes what stands out over a blank."""

from processors.analysis import Analysis
from processors.blank.comparison import compare
from processors.blank.spots import load_blank
from processors.interface import Context, Data, Processor
from processors.settings import Settings

_REFRESH_GROWTH = 2.0


class BlankProcessor(Processor):
    """Compares afresh each time that the exposure has doubled, and at its end."""

    kind = "blank"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Read and fit the blank, by comparing it with itself."""
        blank_product(load_blank(settings)[0])

    def start(self, context: Context) -> None:
        self._due = 0.0

    def update(self, context: Context) -> Data | None:
        if (progress := context.spectrum.shots or context.frame) < self._due:
            return None
        self._due = progress * _REFRESH_GROWTH
        return self.finish(context)

    def finish(self, context: Context) -> Data:
        return blank_product(context.analysis)


def blank_product(analysis: Analysis) -> Data:
    """Return the comparison with the blank that the settings name."""
    settings = analysis.settings
    return compare(analysis, load_blank(settings), str(settings.blank)).as_product("blank")
