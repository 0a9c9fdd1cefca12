"""The panels, and where each goes. A new panel is one file here and one line in `PLACES`."""

from dataclasses import dataclass

from quicklook.dashboard.panel import Panel
from quicklook.dashboard.panels.archive import ArchivePanel
from quicklook.dashboard.panels.classification import ClassificationPanel
from quicklook.dashboard.panels.detections import DetectionsPanel
from quicklook.dashboard.panels.exposure import ExposurePanel
from quicklook.dashboard.panels.health import HealthPanel
from quicklook.dashboard.panels.maps import MapsPanel
from quicklook.dashboard.panels.mixture import MixturePanel
from quicklook.dashboard.panels.peak_list import PeakListPanel
from quicklook.dashboard.panels.spectrum import SpectrumPanel
from quicklook.dashboard.panels.telemetry import GroundPanel, LinkPanel
from quicklook.dashboard.panels.warnings import WarningsPanel

SECTIONS = {
    "exposure": "Exposure",
    "maps": "Maps",
    "telemetry": "Telemetry",
    "health": "Health",
    "archive": "Archive",
}


@dataclass(frozen=True, slots=True)
class Place:
    """Panels fill a grid of 24 columns in order; two rows lie between the top and bottom ones."""

    panel: type[Panel]
    sections: tuple[str, ...]
    columns: int
    rows: int = 1


PLACES = {
    "status": Place(ExposurePanel, tuple(SECTIONS), 24),
    "spectrum": Place(SpectrumPanel, ("exposure", "archive"), 16),
    "detections": Place(DetectionsPanel, ("exposure", "archive"), 8),
    "peak_list": Place(PeakListPanel, ("exposure",), 10),
    "classification": Place(ClassificationPanel, ("exposure",), 10),
    "mixture": Place(MixturePanel, ("exposure",), 4),
    "raster": Place(MapsPanel, ("maps",), 24, rows=2),
    "link": Place(LinkPanel, ("telemetry",), 24),
    "ground": Place(GroundPanel, ("telemetry",), 24),
    "processes": Place(HealthPanel, ("health",), 24, rows=2),
    "history": Place(ArchivePanel, ("archive",), 24),
    "warnings": Place(WarningsPanel, tuple(SECTIONS), 24),
}
