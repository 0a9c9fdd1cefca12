"""What is known of a measurement: from the options, else from the file, else from a profile."""

import re
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

import numpy as np

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.files.toml import validate
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.header import FORMAT_VERSION, PROFILE_KEYS, Header
from tofcore.formats.values import NOT_COUNTS, judge_values
from tofcore.instrument import (
    MAX_BINS,
    Instrument,
    built_in_instruments,
    check_possible,
    load_instrument,
)
from tofcore.measurement import Measurement
from tofcore.peak_list import PeakList
from tofcore.spectrum import (
    FIRST_BIN_NS,
    Conditions,
    Origin,
    Polarity,
    Position,
    Spectrum,
    Values,
    bare_profile,
    first_bin_ns,
)

MAX_SHOTS = 2**48
_POLARITIES = dict.fromkeys(("positive", "pos", "p", "+"), "positive") | dict.fromkeys(
    ("negative", "neg", "n", "-"), "negative"
)
_CORRECTED = re.compile(r"on|yes|true|applied|1", re.IGNORECASE)


@dataclass(slots=True)
class Facts:
    """Everything but the counts. A reader adds what the data itself shows, then builds on it."""

    header: Header
    profile: dict[str, Any]
    """The keys of an `Instrument` that are known so far."""
    scale_is_stated: bool
    """Whether the mass scale comes from the header or an option, and not from a profile."""
    shots: int | None
    polarity: Polarity | None
    values: Values | None
    origin: Origin
    label: str
    position: Position | None
    notes: list[str]
    metadata: dict[str, Any] = field(default_factory=dict)

    def copy(self) -> "Facts":
        """Return the facts for one of a file's several spectra."""
        own = {"profile": dict(self.profile), "metadata": dict(self.metadata)}
        return replace(self, notes=list(self.notes), **own)  # type: ignore[arg-type]

    @property
    def path(self) -> Path:
        """The file."""
        return self.header.path

    @property
    def calibration(self) -> Calibration | None:
        """The mass scale, if both of its keys are known."""
        offset, slope = (self.profile.get(f"calibration_{key}") for key in ("offset", "slope"))
        return None if offset is None or slope is None else Calibration(offset, slope)

    def set_calibration(self, scale: Calibration) -> None:
        """Replace the mass scale."""
        self.profile |= {"calibration_offset": scale.offset, "calibration_slope": scale.slope}

    def rebin(self, first: float, step: float) -> None:
        """Restate the profile for bins whose centres lie at `first + step · i` of the old ones."""
        if scale := self.calibration:
            self.set_calibration(Calibration((scale.offset - first) / step, scale.slope / step))
        for key, factor in (("bin_ns", step), ("fwhm_bins", 1 / step)):
            if key in self.profile:
                self.profile[key] *= factor
        self.profile.pop("bins", None)

    def skip_bins(self, skipped: int) -> None:
        """Let the bins begin so many later, where all before them are empty and too many."""
        if skipped:
            self.rebin(skipped, 1)
            self.begin_at(skipped * self.profile["bin_ns"])

    def begin_at(self, time_ns: float) -> None:
        """Take note of the flight time of bin 0."""
        self.metadata[FIRST_BIN_NS] = float(f"{time_ns + first_bin_ns(self.metadata):.15g}")

    def spectrum(
        self, bins: np.ndarray, values: np.ndarray | None = None, lines: np.ndarray | None = None
    ) -> Measurement:
        """Return the spectrum of `values` at whole-numbered `bins`; by default one count each."""
        size = self.profile.get("bins", MAX_BINS)
        if (outside := np.flatnonzero(~((bins >= 0) & (bins < size)))).size:
            whose = "the instrument's" if "bins" in self.profile else "the limit of"
            cause = f"channel {bins[outside[0]]:,.15g} lies outside {whose} {size:,} bins"
            cause += ", which count from 0" if bins[outside[0]] == size else ""
            raise InputError(cause, self.path, None if lines is None else int(lines[outside[0]]))
        if not bins.size and "bins" not in self.profile:
            raise InputError("holds no data", self.path)
        size = self.profile.get("bins") or int(bins.max()) + 1
        kind, notes = ("counts", []) if values is None else self._judge(values, lines)
        counts = np.bincount(bins.astype(np.int64, copy=False), values, size)
        if values is None:
            self._check_total(bins.size)
        elif kind != "scaled" and not (values % 1).any():
            counts = counts.astype(np.int64)
        spectrum = Spectrum(counts, self.instrument(size), **self._shared(kind, notes))
        return Measurement(spectrum, spectrum, is_open_ended="bins" not in self.profile)

    def instrument(self, bins: int) -> Instrument:
        """Return the profile, with so many bins."""
        return _instrument(self.profile | {"bins": bins}, self.header)

    def conditions(self, bins: int) -> Conditions:
        """Return those of counts that are yet to come."""
        return Conditions(self.instrument(bins), **self._shared(self.values or "counts", []))

    def peak_list(self, sums: np.ndarray) -> Measurement:
        """Return a peak list from its sums: below range, inorganic, organic, then high masses."""
        kind, notes = self._judge(sums, None)
        if kind != "scaled" and not (sums % 1).any():
            sums = sums.astype(np.int64)
        peak_list = PeakList.of_sums(sums)
        conditions = Conditions(bare_profile(self.calibration), **self._shared(kind, notes))
        return Measurement(conditions, peak_list=peak_list)

    def _judge(self, values: np.ndarray, lines: np.ndarray | None) -> tuple[str, list[str]]:
        verdict = judge_values(values, self.values, self.path, lines)
        self._check_total(float(values.sum()), 1e-9 * float(np.abs(values % 1 * values).sum()))
        return verdict

    def _check_total(self, total: float, rounding: float = 0.0) -> None:
        if self.shots == 0 and total:
            raise self.header.error("shots", "has counts but 0 shots; --shots gives their number")
        stated = self.header.number("total_counts") if self.header.is_ours else None
        if stated is not None and abs(total - stated) > rounding + 1e-6 * (stated % 1 > 0):
            differs = f"add up to {total:,.15g}, not to the stated {stated:,.15g}"
            if not self.header.may_be_edited:
                why = "the file is cut short or was edited; if on purpose, remove total_counts"
                raise self.header.error("total_counts", f"the rows {differs}: {why}")
            self.notes.append(
                f"another tool has edited this export: its values {differs}, so they may not be "
                "raw counts, and its shots and dead time may not fit them"
            )

    def _shared(self, values: str, notes: list[str]) -> dict[str, Any]:
        keys = ("polarity", "origin", "label", "position")
        said = any(note.startswith(NOT_COUNTS) for note in self.notes) and values == self.values
        return {key: getattr(self, key) for key in keys} | {
            "shots": self.shots or None,
            "values": values,
            "metadata": self.metadata,
            "notes": tuple(dict.fromkeys(self.notes if said else [*self.notes, *notes])),
        }


def gather_facts(header: Header, options: ReadOptions) -> Facts:
    """Put together what the options, the header and the profile that either names say."""
    if (version := header.whole("format_version") or 0) > FORMAT_VERSION:
        cause = (
            f"has format version {version}, newer than {FORMAT_VERSION}: upgrade cosima-quicklook"
        )
        raise header.error("format_version", cause)
    notes = [*header.notes, *header.doubts]
    profile = options.instrument.model_dump() if options.instrument else _named(header, notes)
    own = {
        key: header.whole(key, 1, MAX_BINS) if key == "bins" else header.number(key)
        for key in PROFILE_KEYS
        if key in header.stated and (header.text(key) or not options.instrument)
    }
    if options.instrument and (
        differing := [key for key in own if profile[key] not in (None, own[key])]
    ):
        notes.append(f"the file's own {', '.join(differing)} override those of --instrument")
    given = {"bin_ns": options.bin_ns, "dead_time_ns": options.dead_time_ns}
    if scale := options.calibration:
        given |= {"calibration_offset": scale.offset, "calibration_slope": scale.slope}
    own |= {key: value for key, value in given.items() if value is not None}
    profile = {key: value for key, value in (profile | own).items() if value is not None}
    _instrument({"bins": 1} | profile, header)
    values = header.choice("values", {one: one for one in get_args(Values)})
    corrected = _CORRECTED.fullmatch(header.text("dead_time_correction") or "")
    origin = (header.text("origin") or "").lower()
    return Facts(
        header,
        profile,
        scale_is_stated=own.get("calibration_slope") is not None,
        shots=options.shots or header.whole("shots", 0, MAX_SHOTS),
        polarity=options.polarity or header.choice("polarity", _POLARITIES),
        values=options.values or values or ("corrected" if corrected else None),
        origin=next((one for one in get_args(Origin) if one == origin), "unknown"),
        label=header.stated.get("label", "")[:256],
        position=_position(header),
        notes=notes,
        metadata=header.metadata,
    )


def _named(header: Header, notes: list[str]) -> dict[str, Any]:
    """Return the profile that the header names; another instrument's name is only a name."""
    if (name := header.text("instrument")) is None:
        return {}
    built_in = built_in_instruments()
    if name.lower() in built_in:
        return built_in[name.lower()].model_dump()
    if not header.is_ours:
        if name.lower().endswith(".toml"):
            return load_instrument(name, header.path.parent).model_dump()
        if near := get_close_matches(name[:80].lower(), built_in, 1, 0.8):
            cause = f"unknown instrument {name!r:.80}: did you mean {near[0]!r}?"
            raise header.error("instrument", cause)
        notes.append(f"there is no profile of the instrument {name!r:.80}; --instrument gives one")
    return {"name": name[:256]}


def _instrument(keys: dict[str, Any], header: Header) -> Instrument:
    try:
        check_possible(instrument := validate(Instrument, keys))
    except InputError as error:
        raise header.error(str(error).partition(":")[0], str(error)) from error
    return instrument


def _position(header: Header) -> Position | None:
    x_um, y_um = header.number("x_um"), header.number("y_um")
    if x_um is None or y_um is None:
        return None
    row, column = header.whole("raster_row"), header.whole("raster_column")
    return Position(x_um, y_um, header.stated.get("raster_name"), row, column)
