"""Labelled spectra from a label list, a peak table, an archive or a scenario."""

from functools import partial
from pathlib import Path
from typing import Any

from processors.classification import Sample
from quicklook.api.option_scope import FOR_SCENARIOS, FOR_TABLES, check_read_options
from quicklook.studies.reference import label_list
from quicklook.studies.reference.columns import NEITHER, table_samples
from quicklook.studies.reference.label_list import FILE_NAMES, LABEL_NAMES, SPECTRUM_NAMES
from tofcore import InputError, Spectrum
from tofcore.formats import ReadOptions
from tofcore.formats.mass_table import MASS_NAMES, mass_column
from tofcore.formats.table import read_table
from tofcore.formats.text.sheets import naming_sheet


def read_samples(
    path: Path,
    options: ReadOptions,
    labels: Path | None = None,
    seed: int | None = None,
    group: str | None = None,
) -> list[Sample]:
    """Return the samples of a source, which its content decides.

    `labels` is a list that labels and groups the columns of a table or an archive's exposures.
    Groups come from a list's column `group`, or the one that is named.
    """
    from sim import is_scenario
    from streamer.archive import is_archive

    also = {"encoding"} if labels else set()
    if is_archive(path):
        check_read_options(options, [path], also)
        samples = archive_samples(path)
    elif is_scenario(path):
        options.allow_only(FOR_SCENARIOS | also, "on a scenario")
        samples = scenario_samples(path, options, seed)
    else:
        expected = (*FILE_NAMES, *LABEL_NAMES, "group", *MASS_NAMES)
        table = read_table(path, expected, options.encoding, options.decimal)
        has_labels = table.find(*LABEL_NAMES) is not None and mass_column(table) is None
        if table.is_by_row or (table.find(*FILE_NAMES) is None and not has_labels):
            options.allow_only(FOR_TABLES | {"values", "polarity"}, "on a peak table")
            if not (table.rows and any(table.names[1:])) or len(table.names) < 3:
                raise InputError(NEITHER, path)
            assert table.source is not None
            with naming_sheet(table.source):
                samples = table_samples(table.source, options, group)
        elif labels:
            raise InputError("is a label list itself, so --labels has no use", path)
        else:
            return label_list.listed_samples(table, options, group)
    if labels:
        table = read_table(labels, (*SPECTRUM_NAMES, *LABEL_NAMES), options.encoding)
        return label_list.relabel(samples, table, group)
    if unlabelled := [one.name for one in samples if not one.label]:
        raise InputError(f"{unlabelled[0]} has no label; --labels can give or pick them", path)
    return samples


def archive_samples(path: Path) -> list[Sample]:
    """Return the exposures that ended, by their ids."""
    from streamer import Archive

    def read(exposure_id: str) -> Spectrum:
        with Archive.open(path) as archive:
            return archive.load(exposure_id).spectrum

    with Archive.open(path) as archive:
        ended = [one for one in archive.exposures() if one.status == "ended"]
    return [Sample(one.label, partial(read, one.id), name=one.id) for one in ended]


def scenario_samples(path: Path, options: ReadOptions, seed: int | None) -> list[Sample]:
    """Return a scenario's exposures by their numbers, labelled with their materials."""
    import sim
    from processors.classification.reference import BACKGROUND

    def label(exposure: Any) -> str:
        is_blank = exposure.material in sim.materials(kind="blank")
        return BACKGROUND if is_blank else exposure.material or exposure.label

    exposures = sim.load_scenario(path, options.instrument, options.shots, seed).exposures()
    return [Sample(label(one), one.spectrum, name=str(n)) for n, one in enumerate(exposures, 1)]
