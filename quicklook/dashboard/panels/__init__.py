"""The panels, and where each goes. A new panel is one file here and one line in `PLACES`."""

from dataclasses import dataclass

from quicklook.dashboard.panel import Panel
from quicklook.dashboard.panels.archive import ArchivePanel
from quicklook.dashboard.panels.classification import ClassificationPanel
from quicklook.dashboard.panels.detections import DetectionsPanel
from quicklook.dashboard.panels.detector import LineShapePanel, RecoveryPanel
from quicklook.dashboard.panels.exposure import ExposurePanel
from quicklook.dashboard.panels.health import HealthPanel
from quicklook.dashboard.panels.maps import MapsPanel
from quicklook.dashboard.panels.mixture import MixturePanel
from quicklook.dashboard.panels.peak_list import PeakListPanel
from quicklook.dashboard.panels.spectrum import SpectrumPanel
from quicklook.dashboard.panels.telemetry import GroundPanel, LinkPanel
from quicklook.dashboard.panels.time import TimePanel
from quicklook.dashboard.panels.warnings import WarningsPanel
from quicklook.dashboard.panels.watch_list import WatchListPanel

SECTIONS = {
    "exposure": "Exposure",
    "sample": "Sample",
    "detector": "Detector",
    "maps": "Maps",
    "telemetry": "Telemetry",
    "health": "Health",
    "archive": "Archive",
}


@dataclass(frozen=True, slots=True)
class Place:
    """Panels fill a grid of 24 columns in order: two rows below the strip, or three."""

    panel: type[Panel]
    sections: tuple[str, ...]
    columns: int
    rows: int = 1
    if_tall: tuple[str, ...] = ()
    """Further sections, whose third row it is in where the window is tall."""


_WITH_SPECTRUM = "exposure", "sample", "detector", "archive"


PLACES = {
    "status": Place(ExposurePanel, tuple(SECTIONS), 24),
    "spectrum": Place(SpectrumPanel, _WITH_SPECTRUM, 16),
    "detections": Place(DetectionsPanel, _WITH_SPECTRUM, 8),
    "time": Place(TimePanel, ("exposure",), 16),
    "watch_list": Place(WatchListPanel, ("exposure",), 8),
    "peak_list": Place(PeakListPanel, ("sample",), 9, if_tall=("exposure",)),
    "classification": Place(ClassificationPanel, ("sample",), 10, if_tall=("exposure",)),
    "mixture": Place(MixturePanel, ("sample",), 5, if_tall=("exposure",)),
    "line_shape": Place(LineShapePanel, ("detector",), 12),
    "recovery": Place(RecoveryPanel, ("detector",), 12),
    "raster": Place(MapsPanel, ("maps",), 24, rows=2),
    "link": Place(LinkPanel, ("telemetry",), 24),
    "ground": Place(GroundPanel, ("telemetry",), 24),
    "processes": Place(HealthPanel, ("health",), 24, rows=2),
    "history": Place(ArchivePanel, ("archive",), 24),
    "warnings": Place(WarningsPanel, tuple(SECTIONS), 24),
}
