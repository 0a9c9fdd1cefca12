"""Running a processor on a hub's exposures."""

import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

import structlog

from processors.interface import Context, Data, Processor, failure, filled_bins
from processors.registry import kind_of
from processors.settings import Settings
from streamer import Exposure, Subscriber
from tofcore.instrument import check_possible

HUNG = 3
"""The exit code of a process whose processor did not return."""

_MOST_FINISHED = 64
_POLL_S = 0.25
_PAUSE_S = 0.03
"""By then the other processors, which share the cores, are done with a frame too."""
log = structlog.get_logger()


@dataclass(slots=True)
class _Job:
    """One exposure in the hands of one processor. `processor` is None after an error."""

    context: Context
    processor: Processor | None
    events_sent: int


class Host:
    """Feeds each exposure to its own instance of a processor, and publishes what comes back.

    A processor that raises gets no more updates on that exposure, and a fresh instance gets a try
    at the final product. Either way, every exposure that ends gets a final product.
    Exposures with numbers up to `after` are left alone.
    """

    def __init__(
        self, processor: type[Processor], subscriber: Subscriber, settings: Settings, after: int = 0
    ) -> None:
        self._after = after
        self._type = processor
        self._kind = kind_of(processor)
        self._subscriber = subscriber
        self._settings = settings
        self._jobs: dict[str, _Job] = {}
        self._finished: dict[str, tuple[int, dict[str, Data]]] = {}
        """The last frame and the events of each exposure whose final product is on its way."""
        self._heeded: WeakKeyDictionary[Exposure, int] = WeakKeyDictionary()
        self._in_step: dict[str, Exposure] = {}
        """The exposures whose update, since the last poll, was of one frame."""
        self._shared: dict[str, Any] = {}
        self._errors = 0
        self._busy: tuple[Exposure, float] | None = None

    def serve(self, stop: threading.Event, timeout_s: float | None = None) -> None:
        """Work until `stop` is set. A call that outlasts `timeout_s` ends the whole process."""
        if timeout_s:
            threading.Thread(target=self._watch, args=(stop, timeout_s), daemon=True).start()
        while not stop.is_set():
            self._look_ahead()
            for exposure in self._subscriber.poll(_POLL_S):
                if stop.is_set():  # what is left comes again after a restart
                    return
                if exposure.number <= self._after:
                    continue
                with structlog.contextvars.bound_contextvars(exposure=exposure.id):
                    self.take(exposure)

    def take(self, exposure: Exposure) -> None:
        """Bring the product of one exposure up to date."""
        last, is_asked = exposure.products.get(self._kind), self._is_asked_anew(exposure)
        if last is not None and last.final and last.frame == exposure.frame and not is_asked:
            self._finished.pop(exposure.id, None)
            return
        done = self._finished.get(exposure.id)
        if done and done[0] == exposure.frame and exposure.end is not None and not is_asked:
            return  # the final product is on its way
        job = self._jobs.get(exposure.id)
        is_current = exposure.frame == (job.context.frame if job else 0)
        if exposure.end is None and is_current and not (is_asked and job):
            return
        new, is_next = exposure.take_new(), exposure.frame == (job.context.frame if job else 0) + 1
        if job is None:
            job = self._jobs[exposure.id] = self._begin(exposure, last.data if last else None)
            new = filled_bins(exposure.counts)  # an aborted exposure comes back with its source
        context = job.context
        context.exposure, context.spectrum = exposure, exposure.spectrum
        context.frame = exposure.frame
        context.new_bins, context.new_counts = new
        if exposure.end is not None:
            self._finished[exposure.id] = exposure.frame, context.announced
            if len(self._finished) > _MOST_FINISHED:
                del self._finished[next(iter(self._finished))]
            self._in_step.pop(exposure.id, None)
            self._finish(exposure, self._jobs.pop(exposure.id))
        elif job.processor is not None:
            if is_next:
                self._in_step[exposure.id] = exposure
            try:
                self._publish(exposure, job, self._call(exposure, job.processor.update, context))
            except Exception as error:
                self._note(error)
                job.processor = None

    def _look_ahead(self) -> None:
        """It happens with or without a pause, so that a stop is the same at any speed."""
        if self._in_step:
            self._subscriber.wait(_PAUSE_S)
        while self._in_step:
            _, exposure = self._in_step.popitem()
            if (job := self._jobs[exposure.id]).processor is None:
                continue
            job.context.lead = 1 + 1 / job.context.frame
            try:
                self._call(exposure, job.processor.look_ahead, job.context)
            except Exception as error:
                self._note(error)
                job.processor = None
            job.context.lead = 1.0

    def _is_asked_anew(self, exposure: Exposure) -> bool:
        heeds = self._type.heeds
        if not heeds or not (asked := sum(one.kind in heeds for one in exposure.events)):
            return False
        earlier, self._heeded[exposure] = self._heeded.get(exposure), asked
        return asked != earlier

    def _begin(self, exposure: Exposure, previous: Data | None) -> _Job:
        if done := self._finished.pop(exposure.id, None):  # the hub may hold only some as yet
            announced = done[1]
        else:
            announced = {one.key: one.data for one in exposure.events if one.kind == self._kind}
        context = Context(
            exposure.spectrum,
            self._settings,
            exposure.id,
            exposure.frame,
            exposure.start.planned_shots,
            previous=previous,
            announced=announced,
            shared=self._shared,
            exposure=exposure,
        )
        job = _Job(context, None, len(announced))
        try:
            job.processor = self._started(exposure, context)
        except Exception as error:
            self._note(error)
        return job

    def _started(self, exposure: Exposure, context: Context) -> Processor:
        check_possible(exposure.start.instrument)
        processor = self._type()
        self._call(exposure, processor.start, context)
        return processor

    def _finish(self, exposure: Exposure, job: _Job) -> None:
        context = job.context
        try:
            if job.processor is None:
                context.new_bins, context.new_counts = filled_bins(exposure.counts)
            processor = job.processor or self._started(exposure, context)
            product = self._call(exposure, processor.finish, context)
            self._publish(exposure, job, product or {}, final=True)
        except Exception as error:
            self._note(error)
            self._give_up(exposure, f"{type(error).__name__}: {error}")

    def _call(
        self, exposure: Exposure, method: Callable[[Context], Data | None], context: Context
    ) -> Data | None:
        self._busy = exposure, time.monotonic()
        try:
            return method(context)
        finally:
            self._busy = None

    def _publish(
        self, exposure: Exposure, job: _Job, product: Data | None, final: bool = False
    ) -> None:
        about, when = (exposure.id, self._kind), (exposure.frame, exposure.shots)
        if len(job.context.announced) > job.events_sent:
            for key, data in islice(job.context.announced.items(), job.events_sent, None):
                job.events_sent += 1
                self._subscriber.publish_event(*about, key, *when, data)
        if product is not None:
            self._subscriber.publish_product(*about, *when, product, final)

    def _note(self, error: Exception) -> None:
        self._errors += 1
        log.error("the processor raised an error", processor=self._kind, exc_info=error)
        self._subscriber.report_health(errors=self._errors, last_error=repr(error)[:200])

    def _give_up(self, exposure: Exposure, why: str) -> None:
        product = failure(self._kind, why)
        self._subscriber.publish_product(
            exposure.id, self._kind, exposure.frame, exposure.shots, product, True
        )

    def _watch(self, stop: threading.Event, timeout_s: float) -> None:
        """No thread can be stopped from outside, so a hang costs the process."""
        while not stop.wait(min(timeout_s / 4, 1.0)):
            if (busy := self._busy) is None or time.monotonic() - busy[1] < timeout_s:
                continue
            exposure, why = busy[0], f"it did not return within {timeout_s:g} s"
            log.error(f"the processor hangs: {why}", processor=self._kind, exposure=exposure.id)
            try:
                if exposure.end is not None:  # or it would hang here again after every restart
                    self._give_up(exposure, why)
                    self._subscriber.close()
            finally:
                os._exit(HUNG)
