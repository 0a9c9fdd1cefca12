"""A batch from start to end."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import tee
from pathlib import Path
from typing import Any

import structlog

from processors.registry import REPORTED, load_processor
from quicklook.api.option_scope import check_read_options
from quicklook.batch.items import find_files, find_items
from quicklook.batch.journal import open_journal
from quicklook.batch.table import column_names, is_result
from quicklook.batch.task import Job, Row, failed
from quicklook.parallel import run_tasks
from quicklook.show.terminal import progress
from tofcore import InputError
from tofcore.files.protection import identity, not_an_input, overwrites_input
from tofcore.files.writing import atomic_text, check_writable, provenance, write_table

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Outcome:
    """How many rows hold a report and how many an error, and how many items were done before."""

    good: int
    bad: int
    resumed: int


def run_batch(
    inputs: Sequence[Path],
    out: Path,
    job: Job,
    *,
    patterns: Sequence[str] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    on_row: Callable[[Row], None] = lambda row: None,
) -> Outcome:
    """Write one row for each spectrum to a `.csv`, or its whole report to a `.jsonl`.

    Until then, results are kept in a file beside it, and the same call takes up from there.
    """
    kind = Path(out.name.lower().removesuffix(".gz")).suffix
    if kind not in (".csv", ".jsonl"):
        raise InputError("a batch is written as .csv or .jsonl, with or without .gz", out)
    if kind == ".csv" and (flags := job.settings.flags(("watch_ions", "ratios", "link", "blank"))):
        raise InputError(f"{flags[0]} has no effect on a table's columns; .jsonl holds all", out)
    if is_result(out):
        not_an_input(out)
    elif (file := identity(out)) and file in map(identity, find_files(inputs, patterns)):
        raise overwrites_input(out)
    check_writable(out, force)
    for path in inputs:
        if not os.path.lexists(path):
            raise InputError("no such file or folder", path)
    files = (one for one in find_files(inputs, patterns) if identity(one) != identity(out))
    check_read_options(job.options, files)
    job = replace(job, whole_reports=kind == ".jsonl")
    for name in REPORTED:  # wrong settings would otherwise fail every item
        load_processor(name).prepare(job.settings)
    settings = job.settings.as_dict() | job.options.as_dict()
    journal_path = out.with_name(f"{out.name}.progress")
    with open_journal(journal_path, _describe(job, settings), force) as journal:
        total, pending = journal.plan(find_items(inputs, patterns, [out]))
        if pending < total:
            log.info("resuming", done=total - pending, to_do=pending)
        items, to_record = tee(journal.pending())
        results = run_tasks(job.run, items, threads, scheduler, if_fatal=failed)
        with closing(results):
            for rows, item in zip(progress(results, "Analysing", pending), to_record, strict=True):
                journal.record(item, rows)
        tally = Counter[bool]()
        if total:
            about = provenance(", ".join(map(str, inputs[:100])), settings)
            _write(out, _tallied(journal.rows(), tally, on_row), job, about, force)
    if not total:
        raise InputError(f"found no file or exposure in {', '.join(map(str, inputs)):.500}")
    return Outcome(tally[False], tally[True], total - pending)


def _describe(job: Job, settings: dict[str, Any]) -> str:
    """Return all that results depend on, apart from the items themselves."""
    files = job.settings.reference, job.settings.blank
    changed_ns = [file and file.stat().st_mtime_ns for file in files]
    shape = [job.with_peak_list, job.whole_reports, changed_ns]
    return json.dumps([provenance(str(job.folder), settings), shape])


def _tallied(
    rows: Iterable[Row], tally: Counter[bool], on_row: Callable[[Row], None]
) -> Iterator[Row]:
    for row in rows:
        tally["error" in row] += 1
        on_row(row)
        yield row


def _write(out: Path, rows: Iterable[Row], job: Job, about: dict[str, Any], force: bool) -> None:
    if job.whole_reports:
        with atomic_text(out, force) as file:
            file.writelines(f"{json.dumps(row)}\n" for row in rows)
    else:
        names = column_names(job.with_peak_list)
        write_table(out, names, (list(map(row.get, names)) for row in rows), about, force)
