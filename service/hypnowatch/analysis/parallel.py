"""Spreads work on whole recordings over the processor's cores, in processes of their own."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

MOST_PROCESSES = 8
"""Each takes a few hundred megabytes, and up to a gigabyte with YASA."""


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_PROCESSES)


def in_processes(
    work: Callable[[_Item], _Result], items: Sequence[_Item], *, if_killed: Callable[[_Item], _Result]
) -> Iterator[_Result]:
    """Yield the results in order. An item whose process dies, as for want of memory, gives ``if_killed``."""
    done = 0
    while done < len(items):
        try:
            with _pool(min(usable_cores(), len(items) - done)) as pool:
                for result in pool.map(work, items[done:]):
                    yield result
                    done += 1
        except BrokenProcessPool:  # any item under way may be the cause, so the first is tried alone
            try:
                with _pool(1) as pool:
                    yield pool.submit(work, items[done]).result()
            except BrokenProcessPool:
                yield if_killed(items[done])
            done += 1


@contextmanager
def _pool(processes: int) -> Iterator[ProcessPoolExecutor]:
    """Its processes leave Ctrl-C to this one, and end with the block, whatever they are doing."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        processes, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        pool.shutdown(cancel_futures=True)
