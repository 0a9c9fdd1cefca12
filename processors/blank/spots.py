"""A blank's file, as the analyses of its spots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path

from processors.analysis import Analysis
from processors.settings import Settings
from tofcore import InputError
from tofcore.formats.registry import read_all
from tofcore.instrument import check_possible
from tofcore.spectrum import Polarity

MOST_SPOTS = 100
_NO_SCALE = "has no mass scale"
_CONVERT = "a blank takes no reading options, so first write it as CSV with `analyze` and those"


def load_blank(settings: Settings) -> tuple[Analysis, ...]:
    """Return a blank's spots, each on its own mass scale, or refuse a blank of no use."""
    if (path := settings.blank) is None:
        raise InputError("the blank processor needs --blank FILE")
    try:
        state = path.stat()
    except OSError as error:
        raise InputError(f"--blank {path}: {error.strerror or error}") from error
    own = replace(settings, recalibrate=True, limits=())
    return _read(path, own, (state.st_ino, state.st_mtime_ns, state.st_size))


def polarity_of(analysis: Analysis) -> Polarity | None:
    """Return the polarity that a measurement states or that its lines show, if any."""
    return analysis.conditions.polarity or analysis.scale.polarity


def of_polarity(spots: Sequence[Analysis], polarity: Polarity | None) -> list[Analysis]:
    """Return the spots that may be of a polarity."""
    return [one for one in spots if not polarity or polarity_of(one) in (None, polarity)]


def other_polarity(polarity: Polarity | None) -> str:
    """Return why no spot of a blank suits a sample."""
    other = "negative" if polarity == "positive" else "positive"
    return f"the blank is of {other} ions, and the sample of {polarity} ions"


def why_incomparable(analysis: Analysis) -> str | None:
    """Return what keeps a sample or a blank from any comparison."""
    if not analysis.measurement.total_counts:
        return "holds no counts"
    if analysis.conditions.values == "scaled":
        return "holds values that are not counts, so their noise is unknown"
    if analysis.measurement.spectrum and analysis.conditions.instrument.calibration is None:
        return _NO_SCALE
    return None


@lru_cache(maxsize=2)
def _read(path: Path, settings: Settings, _state: tuple[int, ...]) -> tuple[Analysis, ...]:
    try:
        spots = tuple(Analysis(one, settings) for one in islice(read_all(path), MOST_SPOTS + 1))
        for spot in spots:
            check_possible(spot.conditions.instrument)
    except InputError as error:
        hint = f" ({_CONVERT})" * (" --" in str(error))
        raise InputError(f"--blank {error}{hint}") from error
    if len(spots) > MOST_SPOTS:
        raise InputError(f"--blank {path}: holds more than {MOST_SPOTS} spectra")
    for number, spot in enumerate(spots, 1):
        if why := why_incomparable(spot):
            which = f"spectrum {number} " * (len(spots) > 1)
            hint = f" ({_CONVERT})" * (why == _NO_SCALE)
            raise InputError(f"--blank {path}: {which}{why}{hint}")
    return tuple(map(_calibrated, spots))


def _calibrated(spot: Analysis) -> Analysis:
    """The user's calibration lines may be a grain's, which the blank lacks."""
    if not spot.settings.calibration_lines or spot.scale.refitted:
        return spot
    return Analysis(spot.measurement, replace(spot.settings, calibration_lines=()))
