"""The summary, which says what was seen and what was sent."""

import struct
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field, FiniteFloat, TypeAdapter

from processors.results.report import Report
from processors.results.sample import Classification, ReferenceName
from processors.settings import Settings
from processors.telemetry.packets import Product
from processors.telemetry.payloads.phrases import deflated, inflated
from processors.telemetry.payloads.series import pack, unpack
from tofcore import Calibration, Position, Spectrum
from tofcore.spectrum import Conditions, Origin, Polarity, Values, bare_profile

POLARITIES: tuple[Polarity | None, ...] = (None, "positive", "negative")
ORIGINS: tuple[Origin, ...] = ("unknown", "simulated", "measured")
VALUES: tuple[Values, ...] = ("counts", "corrected", "scaled")
MAX_EXPOSURES = 5000
"""Of a campaign."""

_MANIFEST = struct.Struct(">6H")
_LISTED = list(Product)[1:]
_PROBABILITY_STEPS = 10_000
_LIKELIEST = 3
_NAME_CHARACTERS = 400
_LABEL_CHARACTERS = 100
_MOST_LISTING_BYTES = 2000
_Index = Annotated[int, Field(ge=0, le=2)]
_Chance = Annotated[int, Field(ge=0, le=_PROBABILITY_STEPS)]


class Verdict(NamedTuple):
    """The classification in short: the label first, then its rivals, with chances in 1/10,000."""

    chances: Annotated[list[tuple[str, _Chance]], Field(min_length=1)]
    decided: bool
    reference: str | None
    """The name of the reference set, unless it is the built-in one."""
    origin: _Index
    unfamiliar: bool | None = None

    @property
    def label(self) -> str:
        return self.chances[0][0]

    @property
    def probability(self) -> float:
        return self.chances[0][1] / _PROBABILITY_STEPS

    def as_section(self) -> Classification:
        """Return the report's `classification`."""
        chances = {label: chance / _PROBABILITY_STEPS for label, chance in self.chances}
        name = "the built-in set" if self.reference is None else self.reference
        return Classification(
            label=self.label,
            probability=self.probability,
            probabilities=chances,
            decided=self.decided,
            unfamiliar=self.unfamiliar,
            reference=ReferenceName(name, ORIGINS[self.origin]),
        )


class Listing(NamedTuple):
    """What tells an exposure from the others of a campaign, and puts it on a map."""

    label: str
    position: tuple[FiniteFloat, FiniteFloat, str | None, int | None, int | None] | None
    campaign: int = 0
    """A mark that all its exposures share."""
    exposures: Annotated[int, Field(ge=0, le=MAX_EXPOSURES)] = 0

    @classmethod
    def of(cls, known: Conditions) -> "Listing":
        """Return that of an exposure in no campaign. Long names are cut; the setup has them."""
        label = known.label[:_LABEL_CHARACTERS]
        if not (at := known.position):
            return cls(label, None)
        # Whole numbers take fewer bytes.
        x, y = (
            int(one) if one % 1 == 0 and abs(one) < 2**31 else one for one in (at.x_um, at.y_um)
        )
        return cls(label, (x, y, at.raster and at.raster[:_LABEL_CHARACTERS], at.row, at.column))


class Summary(NamedTuple):
    """The fields of the summary packet, in order."""

    manifest: Annotated[bytes, Field(min_length=_MANIFEST.size, max_length=_MANIFEST.size)]
    shots: int | None
    total_counts: int | FiniteFloat
    polarity: _Index
    origin: _Index
    scale: tuple[FiniteFloat, Annotated[FiniteFloat, Field(gt=0)], bool] | None
    """Offset, slope, and whether they were refitted."""
    peaks_found: int | None
    verdict: Verdict | None
    values: _Index = 0
    alarms: Annotated[int, Field(ge=0)] | None = None
    warnings: Annotated[int, Field(ge=0)] | None = None
    """How many the onboard report has, alarms among them. Their words come with the setup."""
    listing: Listing | None = None

    @property
    def calibration(self) -> Calibration | None:
        """The mass scale."""
        return Calibration(*self.scale[:2]) if self.scale else None

    @property
    def conditions(self) -> Conditions:
        """What it says of how the spectrum was taken."""
        label, at, *_ = self.listing or Listing("", None)
        facts = POLARITIES[self.polarity], VALUES[self.values], ORIGINS[self.origin]
        return Conditions(bare_profile(), self.shots, *facts, label, Position(*at) if at else None)

    @property
    def packets_sent(self) -> dict[Product, int]:
        """How many packets each product took."""
        listed = zip(_LISTED, _MANIFEST.unpack(self.manifest), strict=True)
        return {Product.SUMMARY: 1} | {product: parts for product, parts in listed if parts}

    def payload(self, sent: Mapping[Product, Sequence[bytes]]) -> bytes:
        """Return the payload, whose size does not depend on what it lists as sent."""
        manifest = _MANIFEST.pack(*(len(sent.get(one, ())) for one in _LISTED))
        listing = [deflated(pack(*self.listing))] if self.listing else []
        return pack(manifest, *self[1:-1], *listing)


_SUMMARY = TypeAdapter(Summary)


def summarise(spectrum: Spectrum, report: Report, settings: Settings) -> Summary:
    """Return the summary of a report."""
    scale, peaks, found = report.calibration, report.peaks, report.classification
    return Summary(
        bytes(_MANIFEST.size),
        spectrum.shots,
        spectrum.total_counts,
        POLARITIES.index(spectrum.polarity),
        ORIGINS.index(spectrum.origin),
        (scale.offset, scale.slope, scale.refitted) if scale else None,
        None if peaks is None else len(peaks),
        verdict_of(found, settings) if found else None,
        VALUES.index(spectrum.values),
        None if report.alarms is None else len(report.alarms),
        len(report.caveats),
    )


def read_summary(payload: bytes) -> Summary:
    """Return the summary in a payload."""
    fields = unpack(payload)
    if len(fields) == len(Summary._fields):
        fields[-1] = unpack(inflated(fields[-1], _MOST_LISTING_BYTES))
    return _SUMMARY.validate_python(fields)


def verdict_of(found: Classification, settings: Settings) -> Verdict:
    """Return a classification in short."""
    rivals = [one for one in found.ranked if one[0] != found.label and one[1] >= 0.001]
    chances = [(found.label, found.probability), *rivals][:_LIKELIEST]
    reference = found.reference
    return Verdict(
        [(label[:_NAME_CHARACTERS], round(p * _PROBABILITY_STEPS)) for label, p in chances],
        found.decided,
        reference.name[:_NAME_CHARACTERS] if settings.reference else None,
        ORIGINS.index(reference.origin) if reference.origin in ORIGINS else 0,
        found.unfamiliar,
    )
