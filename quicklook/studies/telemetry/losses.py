"""What was lost: the onboard results against the ground's view, by exposure and by ion."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from processors.telemetry.campaign.interest import Interest
from quicklook.show.table import Table
from quicklook.studies.telemetry.trial import Trial
from quicklook.studies.telemetry.yardstick import Score, Via

Record = dict[str, Any]
LINE_COLUMNS = (
    "exposure", "label", "ion", "mz_on_board", "ions_on_board", "ions_sigma_on_board",
    "read_from", "mz_on_ground", "ions_on_ground", "relative_difference",
)  # fmt: skip
_UNNAMED = "(unnamed)"


@dataclass(frozen=True, slots=True)
class Losses:
    """A day's exposures, each with the interest that it had and what the ground got of it."""

    trials: Sequence[Trial]
    interests: Sequence[Interest]
    scores: Sequence[Score]

    def by_exposure(self) -> list[Record]:
        """Return a record for each, in their order."""
        each = zip(self.trials, self.interests, self.scores, strict=True)
        return [
            {
                "exposure": number,
                "label": trial.label,
                "interest": round(interest.score, 2),
                "stands_out": interest.stands_out,
                "reason": interest.reason,
                "ground_has": score.holds,
                "bytes": score.size_bytes,
                "class_on_board": trial.yardstick.found_label,
                "class_on_ground": score.label,
                "lines_on_board": score.via.size,
                "lines_on_ground": score.lines_recovered,
            }
            for number, (trial, interest, score) in enumerate(each, 1)
        ]

    def by_line(self) -> Iterator[tuple[Any, ...]]:
        """Yield `LINE_COLUMNS` for each line of each exposure."""
        for number, (trial, score) in enumerate(zip(self.trials, self.scores, strict=True), 1):
            known = trial.yardstick
            lines = zip(
                known.names, known.found.tolist(), score.via, score.read.tolist(), strict=True
            )
            for name, (mz, _, ions, sigma), via, (read_mz, read_ions) in lines:
                onboard = round(mz, 5), _short(ions, 6), _short(sigma, 3)
                ground = (
                    _short(read_mz, 8),
                    _short(read_ions, 6),
                    _short(read_ions / (ions or 1) - 1, 3),
                )
                yield number, trial.label, name, *onboard, Via(via).name.lower(), *ground

    def by_ion(self) -> dict[str, Counter[Via]]:
        """Return how each ion's lines came, over all exposures."""
        found: dict[str, Counter[Via]] = defaultdict(Counter)
        for trial, score in zip(self.trials, self.scores, strict=True):
            for name, via in zip(trial.yardstick.names, score.via.tolist(), strict=True):
                found[name or _UNNAMED][Via(via)] += 1
        return found


def loss_files(folder: Path) -> list[Path]:
    """Return the tables that `write_losses` writes."""
    return [folder / "lost-by-exposure.csv", folder / "lost-by-ion.csv"]


def write_losses(
    folder: Path,
    exposures: Sequence[Record],
    lines: Table,
    header: Mapping[str, Any],
    force: bool,
) -> None:
    """Write a row for each exposure and a row for each line."""
    by_exposure, by_ion = loss_files(folder)
    Table.of_records(exposures).write_csv(by_exposure, header, force)
    lines.write_csv(by_ion, header, force)


def ion_table(title: str, policies: Mapping[str, Losses]) -> Table:
    """Return a row for each ion: first those that most often fail to come as a fitted peak."""
    tallies = {name: one.by_ion() for name, one in policies.items()}
    columns = [f"{name}: {how}" for name in tallies for how in ("fitted", "in a row only", "lost")]
    rows: list[list[Any]] = [
        [ion, own.total(), *(n for one in tallies.values() for n in _fates(one[ion]))]
        for ion, own in next(iter(tallies.values())).items()
    ]
    return Table(
        ("ion", "lines on board", *columns),
        sorted(rows, key=lambda row: row[-3] - row[1]),
        title=title,
    )


def _fates(ways: Counter[Via]) -> tuple[int, int, int]:
    return ways[Via.PEAK] + ways[Via.SPECTRUM], ways[Via.ROW], ways[Via.NOTHING]


def _short(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None
