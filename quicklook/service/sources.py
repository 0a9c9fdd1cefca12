"""Publishing scenarios, files and archives."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from quicklook.api.option_scope import check_read_options
from quicklook.service.stopping import Stopper, listening_stopper
from streamer import Archive, Publisher
from streamer.archive import is_archive
from streamer.link import Unacknowledged
from streamer.replay import Recording, deal_spectrum, order_events, play
from tofcore import InputError
from tofcore.timeline.framing import shots_per_frame

if TYPE_CHECKING:
    from sim import Scenario
    from tofcore.formats import ReadOptions

_HUB_PATIENCE_S = 5.0
"""How long a source that is told to stop waits for a hub that stores nothing."""
log = structlog.get_logger()


def scenario_recordings(
    scenario: "Scenario", threads: int, frame_shots: int | None, single_ions: bool | None = None
) -> Iterator[Recording]:
    """Yield a scenario's exposures, each simulated as it is published."""
    for given in scenario.exposures():
        one = given if single_ions is None else replace(given, single_ions=single_ions)
        frames = one.frames(frame_shots or shots_per_frame(one.instrument, one.shots), threads)
        yield Recording(frames, one.conditions)


def file_recordings(
    path: Path,
    options: "ReadOptions",
    seed: int,
    frame_shots: int | None,
    exposure: str | None,
    single_ions: bool | None = None,
) -> Iterator[Recording]:
    """Yield the exposure in a spectrum or event file, or those of an archive.

    Single ions go with them where there are any, unless `single_ions` says which is expected.
    """
    from tofcore.formats.registry import read_one, spectrum_in

    check_read_options(options, [path])
    if is_archive(path):
        if frame_shots:
            raise InputError("--frame-shots has no effect on an archive, whose frames stay", path)
        yield from _archive_recordings(path, exposure, single_ions)
        return
    if exposure is not None:
        raise InputError("--exposure picks from an archive, and this is none", path)
    found = read_one(path, options)
    spectrum = replace(spectrum_in(found, path), label=found.conditions.label or path.name)
    if (ions := found.single_ions) and ions.shot_index is not None:
        are_sent = single_ions is not False
        yield order_events(spectrum, ions.bins, ions.shot_index, frame_shots, ions.steps, are_sent)
        return
    _refuse_ion_flag(single_ions, path)
    if found.recorded_slices:
        if frame_shots:
            raise InputError("--frame-shots has no effect on cycles, which are its frames", path)
        yield Recording(found.recorded_slices.as_frames(), spectrum)
        return
    if frame_shots and spectrum.shots is None:
        raise InputError("--frame-shots has no effect while the shots are unknown; give --shots")
    try:
        recording = deal_spectrum(spectrum, seed, frame_shots)
    except InputError as error:
        raise InputError(str(error), path) from error
    yield recording


def _archive_recordings(
    path: Path, wanted: str | None, single_ions: bool | None
) -> Iterator[Recording]:
    with Archive.open(path) as archive:
        ids = [wanted] if wanted else [one.id for one in archive.exposures()]
        if not ids:
            raise InputError("holds no exposure", path)
        if single_ions is not None and not any(
            archive.record(archive.find(one)).ions.is_whole for one in ids
        ):
            _refuse_ion_flag(single_ions, path)
        for id_ in ids:
            exposure = archive.load(id_, ions=single_ions is not False)
            frames = archive.frames(exposure.id)
            note, synthetic = (
                f"a replay of exposure {exposure.id}",
                not exposure.start.has_true_order,
            )
            recording = Recording.of(exposure.spectrum, frames, note, synthetic=synthetic)
            yield recording if exposure.has_ions else recording.without_ions()


def _refuse_ion_flag(single_ions: bool | None, path: Path) -> None:
    if single_ions is not None:
        flag = "--single-ions" if single_ions else "--no-single-ions"
        raise InputError(
            f"{flag} has no effect on a file without single ions and their shots", path
        )


def publish(
    recordings: Iterable[Recording],
    hub: str,
    key: Path | None,
    *,
    speed: float,
    stop: threading.Event,
    skip: int = 0,
    stop_when: Collection[str] = (),
    series: str | None = None,
    on_stored: Callable[[dict[str, Any]], None] | None = None,
) -> None:
    """Publish exposures one after another, until they run out or `stop` is set."""
    with source_on(hub, key, series, stop) as (publisher, stack):
        stopper = listening_stopper(stack, hub, key, stop_when, stop)
        reason_to_stop = partial(_reason_to_stop, stop, stopper)
        for recording in islice(recordings, skip, None):
            if stop.is_set():
                break
            sent = play(recording, publisher, speed, reason_to_stop, stop.wait)
            if on_stored is not None and publisher.flush():
                totals = {"shots": sent.shots, "total_counts": sent.total_counts}
                on_stored({"exposure": sent.id, **totals})


@contextmanager
def source_on(
    hub: str, key: Path | None, series: str | None, stop: threading.Event, fate: str = "are lost"
) -> Iterator[tuple[Publisher, ExitStack]]:
    """Yield a publisher that waits for its hub until `stop` is set, and then only briefly."""
    try:
        with ExitStack() as stack:
            publisher = stack.enter_context(Publisher(hub, "source", key, series=series))
            threading.Thread(target=_lose_patience, args=(stop, publisher), daemon=True).start()
            yield publisher, stack
    except Unacknowledged as error:
        log.error(f"stopped, and counts {fate}: {error}")
        raise SystemExit(1) from error


def _lose_patience(stop: threading.Event, publisher: Publisher) -> None:
    stop.wait()
    publisher.give_up_after(_HUB_PATIENCE_S)


def _reason_to_stop(
    stop: threading.Event, stopper: Stopper | None, exposure_id: str, frames: int
) -> str | None:
    reason = stopper.reason(exposure_id, frames) if stopper else None
    return reason or ("stopped" if stop.is_set() else None)
