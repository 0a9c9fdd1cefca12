"""`ql.validate_dead_time`."""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from quicklook.api.keywords import checked, sort_keywords
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from quicklook.studies.dead_time import plots, report
from quicklook.studies.dead_time.corrections import Correction
from quicklook.studies.dead_time.study import Plan, Study, run_study
from tofcore.caveat import Caveat

_PLAN = tuple(field.name for field in fields(Plan) if field.name != "corrections")


class Validation(Result, Study):
    """What `quicklook deadtime validate` prints. `verdicts` has one for each correction."""

    @property
    def passed(self) -> bool:
        """Whether each of the user's corrections is within the tolerance in every cell."""
        return not any(verdict.first_miss for verdict in self.users)

    @property
    def caveats(self) -> list[Caveat]:
        """Where a user's correction passed on too little evidence."""
        return [caveat.saying(worded(caveat)) for caveat in super().caveats]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return Study(self.plan, self.conditions, self.verdicts).as_dict()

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
    **options: Any,
) -> Validation:
    """Test our corrections, and any `function(counts, shots, dead_time_bins)`, on simulated shots.

    The keywords are the options of `quicklook deadtime validate`. With more than one of `threads`,
    other processes must be able to import the function.
    """
    listed = [correction] if isinstance(correction, str) or callable(correction) else correction
    (chosen,) = sort_keywords(options, _PLAN)
    plan = checked(Plan, corrections=tuple(dict.fromkeys(listed)), **chosen)
    study = run_study(plan, threads, scheduler)
    return Validation(study.plan, study.conditions, study.verdicts)
