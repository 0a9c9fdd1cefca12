"""`ql.unmix`."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from processors.analysis import Analysis
from quicklook.api.keywords import (
    READING,
    Listed,
    checked,
    settings_of,
    sort_keywords,
    split_commas,
)
from quicklook.api.measurements import (
    Measured,
    Measurement,
    are_several,
    measurement_of,
    read,
    read_all,
)
from quicklook.api.option_scope import FOR_TABLES, check_read_options
from quicklook.api.result import AnyPath, Doubted, Result
from quicklook.api.wording import naming_keywords
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from quicklook.studies.unmix import plots, report, results
from quicklook.studies.unmix.experiment import Experiment, read_experiment
from tofcore import InputError
from tofcore.files.writing import provenance
from tofcore.formats import ReadOptions

_TABLE = ("relative_error", "resamples", "seed")


@dataclass(frozen=True)
class _Errors:
    relative_error: Annotated[float, Field(ge=1e-6, le=1)] | None = None
    resamples: Annotated[int, Field(ge=2, le=10_000)] = 100
    seed: Annotated[int, Field(ge=0)] = 0


class _Mixtures(Result):
    _record: dict[str, Any]
    _experiment: Experiment | None

    @property
    def _each(self) -> list[Any]:
        return list(self) if isinstance(self, list) else [self]

    @naming_keywords
    def write(self, path: AnyPath, force: bool = False) -> None:
        """Write the fractions as CSV."""
        self._table().write_csv(Path(path), self._record, force)

    def _parts(self) -> Parts:
        return report.unmix_text(self._each)

    def _table(self) -> Table:
        return report.all_fractions(self._each)

    def _figure(self) -> Any:  # type: ignore[override]
        if self._experiment:
            return plots.table_figure(self._experiment, self._each)
        return plots.reference_figure(self._each)

    def _description(self) -> str:
        return str(self._record["source"])


class Unmixed(_Mixtures, Doubted, results.Unmixed):
    """One mixture: `fractions` has each component's share of the signal, not of the mass."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | self._record


class Mixtures(_Mixtures, list[Unmixed]):
    """Several mixtures, in the order given."""

    def to_dict(self) -> dict[str, Any]:
        """Return the objects that `--json` prints, under `mixtures`."""
        return {"mixtures": [one.to_dict() for one in self]}


@naming_keywords
def unmix(
    measured: Measured | Iterable[Measured],
    read_options: ReadOptions | None = None,
    *,
    pure: Listed = None,
    prior: Listed = None,
    mixtures: Listed = None,
    **options: Any,
) -> Any:
    """Find what fraction of the signal each component gives, as `quicklook unmix` does.

    One spectrum gives an `Unmixed`, against a `reference` set. A list of them gives `Mixtures`,
    and so do tables whose components `pure` and `prior` name.
    """
    errors, chosen, reading = sort_keywords(options, _TABLE, ("reference", "recalibrate"), READING)
    is_one = not are_several(measured)
    given = [measured] if is_one else list(measured)
    if not given:
        raise InputError("there is nothing to unmix: give spectra or tables")
    roles = {"pure": _entries(pure), "priors": _entries(prior), "mixtures": _entries(mixtures)}
    files = [Path(one) for one in given if isinstance(one, str | os.PathLike)]
    settings, how = settings_of(**chosen), checked(_Errors, **errors)
    read_options, experiment = read_options or checked(ReadOptions, **reading), None
    if is_table := bool(pure or prior):
        if settings.reference:
            raise InputError(
                "give the components by --pure and --prior, or by --reference, not both"
            )
        if flags := settings.flags(["recalibrate"]):
            raise InputError(f"{flags[0]} has no effect on a table of components")
        if len(files) < len(given):
            raise InputError("--pure and --prior name the columns of tables; give their paths")
        read_options.allow_only(FOR_TABLES, "on a table of components")
        experiment = read_experiment(
            files, **roles, relative_error=how.relative_error, options=read_options
        )
        found = list(results.unmix_table(experiment, how.resamples, how.seed))
        used, names = roles | vars(how), list(map(str, files))
    else:
        if mixtures or how.relative_error:
            raise InputError(
                "--mixtures and --relative-error are for tables: give --pure or --prior"
            )
        if how.resamples != _Errors.resamples:
            raise InputError("--resamples has no effect on spectra; it is for a table's errors")
        check_read_options(read_options, files)
        found, used, names = [], settings.as_dict(), []
        for one in _spectra(given, read_options, is_one):
            found.append(results.unmix_spectrum(Analysis(one, settings), one.source))
            names.append(one.source)
    shared = {
        "_record": provenance(", ".join(dict.fromkeys(names)), used),
        "_experiment": experiment,
    }
    each = Mixtures(Unmixed._showing(one, **shared) for one in found)
    vars(each).update(shared)
    return each[0] if is_one and not is_table else each


def _spectra(given: list[Measured], options: ReadOptions, is_one: bool) -> Iterator[Measurement]:
    for one in given:
        if not isinstance(one, str | os.PathLike):
            yield measurement_of(one, {})
            continue
        try:
            yield from [read(one, options)] if is_one else read_all(one, options)
        except InputError as error:
            hint = "for a table of components and mixtures, name the components with --pure"
            raise InputError(f"{error} ({hint})") from error


def _entries(values: Listed) -> tuple[str, ...]:
    """Split at commas, but not the name of a file."""
    texts = map(os.fspath, [values] if isinstance(values, str | os.PathLike) else values or ())
    return tuple(
        entry
        for text in texts
        for entry in ([text] if len(text) < 250 and Path(text).is_file() else split_commas(text))
    )
