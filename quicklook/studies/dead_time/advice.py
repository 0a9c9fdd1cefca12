"""What the bench concludes, in sentences."""

import math
from collections.abc import Iterator

from quicklook.studies.dead_time.cell_text import CASE_WORDS, bias_text, interval_text, per_cent
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.conditions import ASSUMPTIONS, shown_yield
from quicklook.studies.dead_time.estimates import MODEL
from quicklook.studies.dead_time.study import Study
from quicklook.studies.dead_time.verdicts import Verdict, best_of

_AS_AN_OPTION = {"bin-by-bin": "processors.dead_time:bin_by_bin"}


def verdict_text(verdict: Verdict) -> str:
    """Return whether a correction passed, and if not, where it failed or is in doubt."""
    tolerance, limit = per_cent(verdict.tolerance), verdict.max_valid_yield()
    miss = verdict.first("invalid") or verdict.first("not settled")
    if miss is None:
        return f"{verdict.name} passes: within {tolerance} up to {limit:g} ions a shot."
    outcome, what = "FAILS", f"its bias is {bias_text(miss)} %, past {tolerance}"
    if miss.undefined:
        what = f"it gave no finite number in {miss.undefined} of {miss.trials} trials"
    elif verdict.status == "not settled":
        outcome = "is NOT SETTLED"
        what = f"its bias may be {interval_text(miss)} %, within {tolerance} or past it"
    so_far = f" It is valid up to {limit:g}." if limit else ""
    return f"{verdict.name} {outcome} at {_place(miss)}: {what}.{so_far}"


def advice(study: Study) -> Iterator[str]:
    """Yield which correction to use, how, and where that ends."""
    if not (best := best_of(study.verdicts)):
        yield _without_a_valid_one(study)
        return
    users = [one for one in best if any(one is own for own in study.users)]
    chosen = min(best, key=lambda one: (one.name != MODEL, one.name not in _AS_AN_OPTION))
    others = ", ".join(one.name for one in best if one is not chosen)
    yield (
        f"Use {chosen.name}: it is valid within {per_cent(chosen.tolerance)} up to "
        f"{chosen.max_valid_yield():g} ions a shot{_beyond(chosen)}. "
        + (f"Valid as far: {others}. " if others else "No other is valid as far. ")
        + _how(chosen.name)
    ).strip()
    yield from (f"For {one.name}: {_how(one.name)}" for one in users if one is not chosen)
    if study.original:
        yield from _at_the_files_yield(study, chosen, study.original.counts_per_shot)
    else:
        yield from _when_broken(study, chosen)


def _without_a_valid_one(study: Study) -> str:
    said = f"No correction is shown to be valid within {per_cent(study.plan.tolerance)}."
    left = [one for one in study.verdicts if one.status != "invalid"]
    nearest = min(study.verdicts, key=lambda one: max(map(abs, _span(one))))
    low, high = _span(nearest)
    span = f"its bias lies between {100 * low:+.1f} and {100 * high:+.1f} % at every yield."
    if left == [nearest] and math.isfinite(high):
        use = f"Use {nearest.name}: it alone is nowhere invalid, and {span} {_how(nearest.name)}"
        return f"{said} {use}".strip()
    names = ", ".join(one.name for one in left)
    said += f" Not ruled out: {names}." if left else " Each is invalid at some yield."
    return said + f" The nearest is {nearest.name}: {span}" * math.isfinite(high)


def _span(verdict: Verdict) -> tuple[float, float]:
    """Return the outer ends of all a correction's intervals."""
    ends = [end for cell in verdict.cells for end in (cell.bias_low, cell.bias_high)]
    known = [end for end in ends if end is not None]
    return (min(known), max(known)) if len(known) == len(ends) else (-math.inf, math.inf)


def _beyond(verdict: Verdict) -> str:
    if invalid := verdict.first("invalid"):
        return f", and invalid at {invalid.ions_per_shot:g}"
    return ", and not settled above" if verdict.first_miss else ", the end of the sweep"


def _how(name: str) -> str:
    if name == MODEL:
        return "`quicklook analyze` uses it by default."
    if name == "shot-by-shot":
        return "`quicklook analyze` does that by itself, where single ions show an uneven yield."
    if ":" not in (function := _AS_AN_OPTION.get(name, name)):
        return ""
    return f"`quicklook analyze FILE --correction {function}` uses it, and so does `run`."


def _at_the_files_yield(study: Study, chosen: Verdict, counts_per_shot: float) -> Iterator[str]:
    if chosen.max_valid_yield() < counts_per_shot <= study.plan.max_yield:
        yield (
            f"The file's line has {counts_per_shot:.3g} counts a shot. With the imposed dead time, "
            "no correction is shown to be valid there."
        )


def _when_broken(study: Study, chosen: Verdict) -> Iterator[str]:
    shown = shown_yield(study.plan.max_yield)

    def fails(verdict: Verdict, assumption: str | None) -> bool:
        return any(
            cell.status(verdict.tolerance) == "invalid"
            for cell in verdict.cells + verdict.broken
            if (cell.broken, cell.ions_per_shot) == (assumption, shown)
        )

    if faults := [one for one in ASSUMPTIONS if fails(chosen, one)]:
        sound = [one for one in study.verdicts if not fails(one, None)]
        spared = [
            f"With {fault}, not ruled out: {', '.join(names)}. "
            for fault in faults
            if (names := [one.name for one in sound if not fails(one, fault)])
        ]
        yield (
            f"At a yield of {shown:g}, {chosen.name} is invalid with each of these faults: "
            f"{', '.join(faults)}. {''.join(spared) or 'No other correction holds instead. '}"
            "`quicklook deadtime measure FILE` gives your detector's dead time, echoes and "
            "uneven yield."
        )


def _place(cell: Cell) -> str:
    case = f"{CASE_WORDS[cell.case]}, FWHM {cell.fwhm_bins:.4g} bins"
    return f"{cell.ions_per_shot:g} ions a shot ({case})"
