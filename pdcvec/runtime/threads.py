"""Runs tasks on threads and hands back their results in order."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from pdcvec.arguments import as_count

Result = TypeVar("Result")

# Tasks handed out ahead of the consumer, for each worker. It bounds the memory held in results.
_BACKLOG = 3
# More threads than this for each core would only hold memory.
_THREADS_PER_CORE = 4
# Windows and some notebooks deliver Ctrl-C only between waits.
_WAIT_SECONDS = 0.1


def count_workers(workers: Any) -> int:
    """The number of threads asked for. None, or -1 as in scipy, means every available core."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if workers is None or workers == -1:
        return cores
    return min(as_count("workers", workers, minimum=1), _THREADS_PER_CORE * cores)


def map_in_order(
    task: Callable[[int, threading.Event], Result], indices: range, workers: int
) -> Generator[Result, None, None]:
    """Yield `task(index, abandoned)` for each index.

    On an error, on Ctrl-C or when the generator is closed, `abandoned` is set and every thread is
    joined. A long task must therefore look at it between steps.
    """
    abandoned = threading.Event()
    workers = min(workers, len(indices))
    if workers <= 1:
        for index in indices:
            yield task(index, abandoned)
        return
    prefix = f"pdcvec-{id(abandoned):x}-"
    pool = ThreadPoolExecutor(workers, thread_name_prefix=prefix)
    pending: deque[Future[Result]] = deque()
    try:
        for index in indices:
            pending.append(pool.submit(task, index, abandoned))
            if len(pending) >= _BACKLOG * workers:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
        # The pool does not know of a thread that it was just starting when Ctrl-C came.
        for thread in threading.enumerate():
            if thread.name.startswith(prefix):
                _join(thread)


def _join(thread: threading.Thread) -> None:
    """Join a thread, which may not have begun to run yet, or may never."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while not thread.is_alive() and thread in threading.enumerate() and time.monotonic() < deadline:
        time.sleep(0.001)
    if thread.is_alive():
        thread.join()


def _result(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], _WAIT_SECONDS)
    return future.result()
