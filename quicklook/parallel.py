"""Running many independent tasks, on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

import structlog

from quicklook.service.logs import configure_logs, logs_are_json
from tofcore import InputError
from tofcore.extras import import_extra

__all__ = ["run_tasks"]

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_AHEAD = 4
"""For each core. Only these are held at a time, so memory does not grow with the job."""
_CONNECT_S = 10
log = structlog.get_logger()


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int | None = None,
    scheduler: str | None = None,
    if_fatal: Callable[[Item], Result] | None = None,
) -> Generator[Result, None, None]:
    """Yield `function(item)` for each item, in order.

    `function` must be importable by name, or a `partial` of one that is. With one thread, or one
    item, it runs in this process. A task whose worker dies runs again. If it keeps killing its
    worker, `if_fatal(item)` stands in for the result; without one, that is an error.
    """
    if_fatal = if_fatal or _give_up
    if scheduler is not None:
        yield from _on_cluster(function, iter(items), scheduler, if_fatal)
        return
    items = iter(items)
    first = list(islice(items, threads or _cores()))
    if len(first) < 2:
        yield from map(function, chain(first, items))
    else:
        yield from _on_cores(function, chain(first, items), len(first), if_fatal)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _give_up(item: Any) -> Any:
    raise InputError(f"a task keeps ending its worker, perhaps for lack of memory: {item!r:.200}")


def _on_cores(
    function: Callable[[Item], Result],
    items: Iterator[Item],
    workers: int,
    if_fatal: Callable[[Item], Result],
) -> Iterator[Result]:
    waiting: deque[Item] = deque()
    while True:
        try:
            yield from _in_pool(function, items, waiting, workers)
            return
        except BrokenProcessPool:
            log.warning("a worker died; its tasks run again")
        # The pool does not say which task was to blame, so the suspects run one at a time.
        while waiting:
            try:
                yield from _in_pool(function, iter(()), waiting, 1)
            except BrokenProcessPool:
                yield if_fatal(waiting.popleft())


def _in_pool(
    function: Callable[[Item], Result], items: Iterator[Item], waiting: deque[Item], workers: int
) -> Iterator[Result]:
    """Work off `waiting`, then `items`. An item leaves `waiting` only when its result is in."""
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _prepare_worker, (logs_are_json(),))
    futures: deque[Future[Result]] = deque()
    try:
        while True:
            waiting.extend(islice(items, max(workers * _TASKS_AHEAD - len(waiting), 0)))
            if not waiting:
                return
            # A lone worker gets one task at a time, so that a death points at that task.
            ahead = islice(waiting, len(futures), 1 if workers == 1 else None)
            futures.extend([pool.submit(function, item) for item in ahead])
            result = futures.popleft().result()
            waiting.popleft()
            yield result
    finally:
        if waiting:  # interrupted: do not sit out the tasks that are running
            for process in list(pool._processes.values()):
                process.terminate()
        pool.shutdown(cancel_futures=True)


def _prepare_worker(log_json: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    configure_logs("warning", log_json)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_cluster(
    function: Callable[[Item], Result],
    items: Iterator[Item],
    scheduler: str,
    if_fatal: Callable[[Item], Result],
) -> Iterator[Result]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        if not (cores := sum(client.nthreads().values())):
            log.warning("the cluster has no worker yet; waiting for one", scheduler=scheduler)
        running: deque[tuple[Item, Any]] = deque()
        while True:
            for item in islice(items, max(cores, 8) * _TASKS_AHEAD - len(running)):
                # In a partial, Dask cannot mistake a tuple or a text for a task or a key.
                running.append((item, client.submit(partial(function, item), pure=False)))
            if not running:
                return
            item, future = running.popleft()
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = if_fatal(item)
            except (CancelledError, distributed.comm.CommClosedError) as error:
                raise InputError(f"lost the Dask scheduler at {scheduler}") from error
            yield result
