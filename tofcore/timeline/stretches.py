"""Taking only some of a measurement's shots."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tofcore.errors import InputError
from tofcore.measurement import NOT_POISSON, Measurement, SingleIons
from tofcore.spectrum import Conditions, Frame, Spectrum
from tofcore.timeline.ion_list import IONS_UNUSED, IonList, joined_ions
from tofcore.timeline.slicer import slice_frames


def stretch_of_ions(whole: Measurement, from_shot: int | None, to_shot: int | None) -> Measurement:
    """Return exactly these shots of single ions."""
    ions, shots = whole.single_ions, whole.conditions.shots
    if not ions or ions.shot_index is None or not shots:
        raise InputError("--from-shot and --to-shot need single ions, each with its shot")
    first, stop = _shots_between(from_shot, to_shot, shots)
    own = slice(*ions.shot_index.searchsorted([first, stop]))
    counts = np.bincount(ions.bins[own], minlength=whole.conditions.instrument.bins)
    ions = replace(
        ions,
        spectrum=_stretch_spectrum(whole.conditions, counts, first, stop),
        bins=ions.bins[own],
        shot_index=ions.shot_index[own] - first,
        pixel=None if ions.pixel is None else ions.pixel[own],
        first_shot=first,
        steps=None if ions.steps is None else ions.steps[own],
    )
    return Measurement.of(ions.spectrum, ions)


def stretch_of_frames(
    whole: Conditions, frames: Iterable[Frame], from_shot: int | None, to_shot: int | None
) -> Measurement:
    """Return the frames whose middles lie within these shots, with their ions if all list them."""
    first, stop = _shots_between(from_shot, to_shot, whole.shots or 0)
    before, listed = 0, _Listed()

    def taken() -> Iterator[Frame]:
        nonlocal before
        so_far = 0
        for frame in frames:
            middle = so_far + (frame.shots or 0) / 2
            so_far += frame.shots or 0
            if middle < first:
                before = so_far
            elif middle <= stop:
                listed.add(frame)
                yield frame
            else:
                return

    slices = slice_frames(taken()).later_by(before)
    if not slices.tally.knows_shots:
        raise InputError(f"no frame lies mostly within --from-shot {first} and --to-shot {stop}")
    counts, end = slices.histogram(whole.instrument.bins), int(slices.tally.clock[-1])
    spectrum = _stretch_spectrum(whole, counts, before, end)
    if (ions := listed.joined()) is None:
        return Measurement.of(spectrum, slices=slices)
    notes = tuple(note for note in spectrum.notes if not note.startswith(IONS_UNUSED))
    spectrum = replace(spectrum, notes=notes)
    return Measurement.of(spectrum, SingleIons.listed(spectrum, ions, before), slices)


class _Listed:
    """The ions of consecutive frames. A frame without counts need not list any."""

    def __init__(self) -> None:
        self._lists: list[IonList] = []
        self._shots: list[int] = []
        self._has_any = self._has_gap = False

    def add(self, frame: Frame) -> None:
        self._has_any |= frame.ions is not None
        self._has_gap |= frame.ions is None and bool(frame.bins.size)
        if not self._has_gap:
            self._lists.append(frame.ions or joined_ions([], []))
            self._shots.append(frame.shots or 0)

    def joined(self) -> IonList | None:
        is_whole = self._has_any and not self._has_gap
        return joined_ions(self._lists, self._shots) if is_whole else None


def _shots_between(from_shot: int | None, to_shot: int | None, shots: int) -> tuple[int, int]:
    """Return the shots before a stretch and those at its end, which is at most the run's."""
    first, stop = from_shot or 0, shots if to_shot is None else to_shot
    if not 0 <= first < shots:
        raise InputError(f"--from-shot must lie between 0 and {shots - 1:,}, not {first:,}")
    if stop <= first:
        raise InputError(f"--to-shot must be above {first:,}, not {stop:,}")
    return first, min(stop, shots)


def _stretch_spectrum(whole: Conditions, counts: np.ndarray, first: int, stop: int) -> Spectrum:
    """Return the spectrum of a stretch of shots, which says that it is one."""
    notes = [note for note in whole.notes if not note.startswith(NOT_POISSON)]
    note = f"only shots {first:,} to {stop:,} of {whole.shots:,} are taken"
    return replace(
        Spectrum(counts, **whole.as_keywords()), shots=stop - first, notes=(*notes, note)
    )
