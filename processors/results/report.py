"""The report on one exposure or file, and the one way in which products become one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from pydantic import ValidationError

from processors.interface import Data, has_failed
from processors.registry import WITH_SECTIONS
from processors.results.blank import Blank
from processors.results.detector import DetectorSection
from processors.results.isotopes import Pattern, Ratio
from processors.results.peaks import DeadTime, Family, MassScale, Peak, Shape, Watched
from processors.results.record import Record, Rows, WithCaveats
from processors.results.sample import Classification, Mixture
from processors.results.timeline import Alarm, Correction, Housekeeping, Segment
from processors.settings import Settings
from tofcore import Position
from tofcore.caveat import Caveat
from tofcore.files.writing import provenance
from tofcore.measurement import NOT_POISSON
from tofcore.spectrum import Conditions, Origin, Polarity, Values

REPORT_VERSION = 1


@dataclass(kw_only=True)
class Findings(WithCaveats):
    """What the built-in processors have found, at the end or so far."""

    calibration: MassScale | None = None
    peak_list: Rows | None = None
    peaks: list[Peak] | None = None
    patterns: list[Pattern] | None = None
    ratios: list[Ratio] = field(default_factory=list)
    families: list[Family] = field(default_factory=list)
    """The substrate's and the grain's, where their lines have two mass scales."""
    line_shape: Shape | None = None
    dead_time: DeadTime | None = None
    detector: DetectorSection | None = None
    classification: Classification | None = None
    mixture: Mixture | None = None
    watch: list[Watched] | None = None
    blank: Blank | None = None
    alarms: list[Alarm] | None = None
    """None where the order of the counts in time is unknown; likewise `segments`."""
    segments: list[Segment] | None = None
    corrections: list[Correction] = field(default_factory=list)
    housekeeping: dict[str, Housekeeping] = field(default_factory=dict)

    @property
    def other_caveats(self) -> list[Caveat]:
        """Those that are not also among the alarms."""
        alarms = {alarm.message for alarm in self.alarms or ()}
        return [caveat for caveat in self.caveats if caveat not in alarms]

    @staticmethod
    def of(products: Mapping[str, Data]) -> "Findings":
        """Return the sections of all products, and their caveats, each once."""
        sections: dict[str, Any] = {}
        caveats: list[Caveat] = []
        for kind in dict.fromkeys([*(one for one in WITH_SECTIONS if one in products), *products]):
            if has_failed(product := products[kind]):
                caveats.append(Caveat("processor_failed", product["warnings"][0]))
            elif kind in WITH_SECTIONS:
                try:
                    own = Findings.from_dict(product)
                except (ValidationError, TypeError):
                    caveats.append(Caveat("processor_failed", f"the {kind} product is malformed"))
                    continue
                sections |= {key: value for key, value in vars(own).items() if key in product}
                caveats += own.caveats
        sections["caveats"] = list(dict.fromkeys(caveats))
        return Findings(**sections)


@dataclass(kw_only=True)
class Heading(Record):
    """What made a report, from what, and how that was measured."""

    report_version: int = REPORT_VERSION
    software: str
    source: str
    settings: dict[str, Any]
    label: str
    origin: Origin
    instrument: str
    polarity: Polarity | None
    position: Position | None
    shots: int | None
    total_counts: int | float | None
    values: Values = "counts"
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(kw_only=True)
class Report(Findings, Heading):
    """What cannot be known is None, with the reason among the caveats."""

    products: dict[str, Any] | None = None
    """The final products of further processors, by kind."""
    exposure: str | None = None
    time: str | None = None
    end_reason: str | None = None
    planned_shots: int | None = None
    shots_saved: int = 0
    telemetry: dict[str, Any] | None = None
    """On the ground: what was sent, and what came."""

    _only_with: ClassVar = {
        "watch": (),
        "blank": (),
        "products": (),
        "telemetry": (),
        "exposure": ("time", "end_reason", "planned_shots", "shots_saved"),
    }

    @classmethod
    def assemble(
        cls,
        conditions: Conditions,
        total_counts: float | None,
        products: Mapping[str, Data],
        settings: Settings,
        source: str,
    ) -> Self:
        """Merge the built-in products into one report; any others go under `products`."""
        facts, found = conditions.as_keywords(), Findings.of(products)
        caveats = [Caveat.of(note, "source") for note in facts.pop("notes")]
        if any(one.kind in ("bursts", "uneven_yield") for one in found.caveats):  # said better
            caveats = [one for one in caveats if not one.startswith(NOT_POISSON)]
        if conditions.shots is None:
            why = "the number of shots is unknown; --shots gives it"
            caveats.append(Caveat("shots_unknown", why))
        found.caveats = list(dict.fromkeys(caveats + found.caveats))
        facts["instrument"] = conditions.instrument.name
        others = {
            kind: without_view(one) for kind, one in products.items() if kind not in WITH_SECTIONS
        }
        return cls(
            **provenance(source, settings.as_dict()),
            **facts,
            total_counts=total_counts,
            **vars(found),
            products=others or None,
        )


def without_view(product: Data) -> Data:
    """Return a product less what is only there for live displays."""
    return {key: value for key, value in product.items() if key != "view"}
