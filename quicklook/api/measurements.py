"""`ql.read` and `ql.simulate`."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.results.record import caveat_keys, plain
from quicklook.api.keywords import READING, checked, profile_of, sort_keywords
from quicklook.api.option_scope import check_read_options
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.figures import plain_label
from quicklook.show.report_plot import draw_measurement
from quicklook.show.report_text import Parts, peak_list_text, title_text
from quicklook.show.terminal import heading, warnings_text
from tofcore import InputError, formats, measurement
from tofcore.caveat import Caveat
from tofcore.errors import suggest
from tofcore.files.writing import provenance
from tofcore.formats import ReadOptions, registry
from tofcore.formats.axis.onboard_sums import ROW_MASSES, onboard_rows
from tofcore.formats.views import as_measurement
from tofcore.spectrum import Conditions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sim import SimulatedExposure

Measured = Any
"""A path, what `read` or `simulate` gave, a `tofcore.Spectrum`, or an exposure."""


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Result, measurement.Measurement):
    """A spectrum or a peak list. Its conditions, such as `shots` and `polarity`, are attributes."""

    source: str = ""

    def __getattr__(self, name: str) -> Any:
        if name in Conditions.__dataclass_fields__:
            return getattr(self.conditions, name)
        raise AttributeError(f"a measurement has no attribute {name!r}")

    @property
    def counts(self) -> np.ndarray:
        """The value in each bin; for a peak list, in each row."""
        if self.peak_list:
            return np.add(*onboard_rows(self.peak_list))
        return registry.spectrum_in(self, self.source).counts

    @property
    def mz(self) -> np.ndarray | None:
        """The mass of each value, on the scale as given, or None if there is no scale."""
        if self.peak_list:
            return ROW_MASSES.astype(float)
        scale = self.conditions.instrument.calibration
        return scale.mz(np.arange(self.counts.size, dtype=float)) if scale else None

    @property
    def caveats(self) -> list[Caveat]:
        """What its reader or source wants the user to know."""
        return [Caveat("source", worded(note)) for note in self.conditions.notes]

    def to_dict(self) -> dict[str, Any]:
        """Return the conditions and all values as plain data."""
        facts = self.conditions.as_keywords() | {"instrument": self.instrument.model_dump()}
        table = {name: column.tolist() for name, column in self._columns().items()}
        return plain(facts) | {"source": self.source} | table | caveat_keys(self.caveats)

    def to_pandas(self) -> Any:
        """Return a row for each bin, with its `channel`, any `mz`, and `counts`."""
        from pandas import DataFrame

        return DataFrame(self._columns())

    @naming_keywords
    def write(self, path: AnyPath, force: bool = False, what: str | None = None) -> None:
        """Write it in the format that the extension names; with `what="events"`, ion by ion."""
        writers = {"peak-list" if self.peak_list else "spectrum": registry.write_measured}
        writers["events"] = registry.write_events
        if what is not None and what not in writers:
            raise InputError(f"--what is {' or '.join(map(repr, writers))} here, not {what!r}")
        writer = writers[what] if what else registry.write_measured
        writer(self, Path(path), provenance(self.source), force)

    def _columns(self) -> dict[str, np.ndarray]:
        if self.peak_list:
            inorganic, organic = onboard_rows(self.peak_list)
            return {
                "mz": ROW_MASSES,
                "counts": self.counts,
                "inorganic": inorganic,
                "organic": organic,
            }
        mz = {} if (masses := self.mz) is None else {"mz": masses}
        return {"channel": np.arange(self.counts.size), **mz, "counts": self.counts}

    def _parts(self) -> Parts:
        yield title_text(self.label or self.source, self.conditions, self.total_counts)
        if self.peak_list:
            yield from peak_list_text(self.peak_list, 100)
        else:
            span = "no mass scale" if (mz := self.mz) is None else f"up to m/z {mz[-1]:,.0f}"
            ions = ", ion by ion" * bool(self.single_ions)
            yield heading("Spectrum", f"{self.counts.size:,} bins, {span}{ions}")
        yield from warnings_text(self.caveats)

    def _draw(self, axes: "Axes", mz: tuple[float, float] | None = None) -> None:  # type: ignore[override]
        draw_measurement(axes, self, None, mz)
        axes.set_title(plain_label(str(next(self._parts()))), fontsize="medium")


@naming_keywords
def read(path: AnyPath, read_options: ReadOptions | None = None, **options: Any) -> Measurement:
    """Read a file of any known format. The keywords are the reading options of `analyze`."""
    path, chosen = Path(path), options_for(path, read_options, options)
    return with_source(registry.read_one(path, chosen), str(path))


@naming_keywords
def read_all(
    path: AnyPath, read_options: ReadOptions | None = None, **options: Any
) -> Iterator[Measurement]:
    """Yield each spectrum of a file that may hold several, as a table's columns are."""
    path, chosen = Path(path), options_for(path, read_options, options)
    yield from (with_source(one, str(path)) for one in registry.read_all(path, chosen))


@naming_keywords
def simulate(what: Any = "default", **options: Any) -> Measurement:
    """Simulate a scenario, a material, `{material: share}` or `{ion: ions a shot}`.

    The keywords are `shots`, `seed`, `instrument` and `single_ions`; for all but a scenario, also
    those of `sim.simulate_material` or `sim.simulate_lines`.
    """
    exposures = _exposures(what, **options)
    first = next(exposures)
    if next(exposures, None):
        raise InputError("has several exposures, which simulate_all gives", what)
    return _simulated(first, what)


@naming_keywords
def simulate_all(what: Any = "default", **options: Any) -> Iterator[Measurement]:
    """Yield each exposure of a scenario that may have several, as a raster does."""
    yield from (_simulated(one, what) for one in _exposures(what, **options))


def options_for(
    path: AnyPath, base: ReadOptions | None, keywords: Mapping[str, Any]
) -> ReadOptions:
    """Return the options for reading a file. Keywords that it has no use for are refused."""
    if base and not keywords:
        return base
    given = {name: getattr(base, name) for name in base.as_dict()} if base else {}
    options = checked(ReadOptions, **given | sort_keywords(keywords, READING)[0])
    check_read_options(options, [Path(path)])
    return options


def measurement_of(measured: Measured, reading: Mapping[str, Any]) -> Measurement:
    """Return what a function was given as a measurement, reading it if it is a path."""
    if isinstance(measured, str | os.PathLike):
        return read(measured, **reading)
    checked(ReadOptions, **reading).allow_only((), "on what is already read; give it to `read`")
    if isinstance(measured, Measurement):
        return measured
    if is_exposure(measured):
        return with_source(measurement.detached(measured.measurement), f"exposure {measured.id}")
    if isinstance(measured, formats.Measurement | measurement.Measurement):
        return with_source(as_measurement(measured), "")
    if callable(getattr(measured, "spectrum", None)):
        return with_source(measured.measurement(), "")
    raise InputError(
        f"give a path, or what `read` or `simulate` gave, not {type(measured).__name__}"
    )


def is_exposure(measured: Measured) -> bool:
    """Say whether it came from a hub, without loading the stream's code for a file."""
    streamer = sys.modules.get("streamer")
    return streamer is not None and isinstance(measured, streamer.Exposure)


def are_several(measured: Measured | Iterable[Measured]) -> bool:
    """Say whether a function was given a list of things to read, and not one of them."""
    return isinstance(measured, Iterable) and not isinstance(measured, str)


def with_source(found: measurement.Measurement, source: str) -> Measurement:
    """Return a measurement as one that shows itself, and knows where it is from."""
    parts = {one.name: getattr(found, one.name) for one in fields(measurement.Measurement)}
    return Measurement(**parts, source=source)


def _simulated(exposure: "SimulatedExposure", what: Any) -> Measurement:
    source = f"simulated {what}" if isinstance(what, str | os.PathLike) else "the simulator"
    return with_source(exposure.measurement(), source)


def _exposures(what: Any, **options: Any) -> Iterator["SimulatedExposure"]:
    import sim
    from sim.scenario import BUILT_IN

    common = checked(ReadOptions, shots=options.pop("shots", None))
    profile = profile_of(name) if (name := options.pop("instrument", None)) else None
    usual = {"shots": common.shots, "seed": options.pop("seed", None), "instrument": profile}
    materials = [*sim.materials(), *options.get("materials", ())]
    known = {name.lower() for name in materials}
    if isinstance(what, Mapping):
        are_materials = all(str(name).lower() in known for name in what)
        make = sim.simulate_material if are_materials else sim.simulate_lines
        yield make(what, **usual, **options)  # type: ignore[operator]
    elif str(what).lower() in known:
        yield sim.simulate_material(str(what).lower(), **usual, **options)
    elif Path(what).suffix or Path(what).exists() or str(what) in BUILT_IN:
        sort_keywords(options, [*usual, "single_ions"])
        if not isinstance(listed := options.get("single_ions"), bool | None):
            raise InputError(f"single_ions is True or False, not {listed!r}")
        for one in sim.load_scenario(what, **usual).exposures():
            yield one if listed is None else replace(one, single_ions=listed)
    else:
        cause = f"no scenario or material is named {what!r}"
        raise InputError(f"{cause}: {suggest(str(what), [*sorted(BUILT_IN), *materials])}")
