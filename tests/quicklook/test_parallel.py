"""The tasks here are expressions for `eval`, which any worker can import."""

import os
from itertools import count, islice

import pytest

from quicklook.parallel import run_tasks
from tofcore import InputError

PID = "__import__('os').getpid()"
DIE = "__import__('os')._exit(1)"


def test_results_come_in_order_from_other_processes_and_only_a_few_items_are_held():
    numbers = count()
    results = run_tasks(eval, (f"{n}, {PID}" for n in numbers), threads=2)
    first, pids = zip(*islice(results, 30), strict=True)
    results.close()
    assert first == tuple(range(30))
    assert os.getpid() not in pids
    assert next(numbers) < 40


def test_one_thread_works_in_this_process():
    assert list(run_tasks(eval, [PID, PID], threads=1)) == [os.getpid()] * 2


def test_a_task_that_kills_its_worker_costs_only_its_own_result():
    assert list(run_tasks(eval, ["1", DIE, "3"], threads=2, if_fatal=str)) == [1, DIE, 3]


def test_a_wrong_scheduler_address_is_refused():
    with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        list(run_tasks(eval, ["1"], scheduler="pigeon://127.0.0.1:1"))
