"""`ql.validate_dead_time`."""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from quicklook.api.keywords import READING, checked, sort_keywords
from quicklook.api.measurements import Measured, measurement_of
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from quicklook.studies.dead_time import plots, report
from quicklook.studies.dead_time.estimates import Correction
from quicklook.studies.dead_time.plan import RESAMPLES, Plan
from quicklook.studies.dead_time.real.original import take_original
from quicklook.studies.dead_time.study import Study, run_real_study, run_study
from tofcore import InputError
from tofcore.caveat import Caveat
from tofcore.formats import ReadOptions

_PLAN = {field.name for field in fields(Plan)} - READING - {"corrections"}
_ALSO_SIMULATED = ("shots", "instrument")
_UNUSED = ("polarity", "raster")
"""They change neither the times nor the shots of a file's ions."""


class Validation(Result, Study):
    """What `quicklook deadtime validate` prints. `verdicts` has one for each correction."""

    @property
    def passed(self) -> bool:
        """Whether each of the user's corrections is valid in every cell."""
        return all(verdict.status == "valid" for verdict in self.users)

    @property
    def caveats(self) -> list[Caveat]:
        """What is doubtful of the file, and where a user's correction is not settled."""
        return [caveat.saying(worded(caveat)) for caveat in super().caveats]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return Study(self.plan, self.conditions, self.verdicts, self.original).as_dict()

    @naming_keywords
    def write(self, folder: AnyPath, force: bool = False) -> list[Path]:
        """Write a page and a table of all cells into a folder, and return their paths."""
        report.check_folder(Path(folder), force)
        return report.write_study(self, Path(folder), force)

    def _parts(self) -> Parts:
        return report.study_text(self)

    def _table(self) -> Table:
        return report.all_cells(self)

    def _figure(self) -> Any:  # type: ignore[override]
        return plots.plot_bias(self, report.held_cases(self))


@naming_keywords
def validate_dead_time(
    correction: str | Correction | Iterable[str | Correction] = (),
    *,
    threads: int | None = 1,
    scheduler: str | None = None,
    events: Measured = None,
    **options: Any,
) -> Validation:
    """Test our corrections, and any `function(counts, shots, dead_time_bins)`, on simulated shots.

    With `events`, a path or what `read` gave, test them on its shots. The keywords are the options
    of `quicklook deadtime validate`. With more than one of `threads`, other processes must be able
    to import the function. If it has a parameter `ions`, that gets each count's shot and bin.
    """
    listed = [correction] if isinstance(correction, str) or callable(correction) else correction
    chosen, reading = (
        {name: value for name, value in group.items() if value is not None}
        for group in sort_keywords(options, _PLAN, READING)
    )
    chosen["corrections"] = tuple(dict.fromkeys(listed))
    if events is None:
        chosen |= {name: reading.pop(name) for name in _ALSO_SIMULATED if name in reading}
        _refuse(chosen.keys() & {"impose_ns"} | reading.keys(), "without --events")
        study = run_study(checked(Plan, **chosen), threads, scheduler)
    else:
        _refuse(reading.keys() & _UNUSED, "on the bench")
        plan = checked(Plan, **{"trials": RESAMPLES} | chosen)
        measured, record = (
            measurement_of(events, reading),
            checked(ReadOptions, **reading).as_dict(),
        )
        original = take_original(measured, measured.source, record, plan.impose_ns, plan.seed)
        study = run_real_study(plan, original, threads, scheduler)
    return Validation(study.plan, study.conditions, study.verdicts, study.original)


def _refuse(names: Iterable[str], why: str) -> None:
    for name in sorted(names):
        raise InputError(f"--{name.replace('_', '-')} has no effect {why}")
