"""Runs jobs that do a little work and then rest, many on one thread.

A thread for each bed costs more than the beds' work does: every kernel and many numpy calls let go of the interpreter
lock, and each time some waiting thread is woken to take it.
"""

import heapq
import logging
import math
import threading
import time
from collections.abc import Callable
from itertools import count

PATIENCE_S = 0.25
"""A step that takes longer than this is taken to be stuck, and other threads take over the other jobs."""
RETRY_S = 1.0
_CROWDED_S = 0.05
_MOVING_S = 1.0
_GATHER_S = 0.01
"""A thread sleeps at least this long unless it is woken, so that one wake-up serves several jobs."""
_AT_ONCE = -math.inf
log = logging.getLogger(__name__)

Step = Callable[[], float | None]
"""Does some work. Returns the seconds until it is to be called again, or None if the job is done."""


class Job:
    """Its steps never overlap, but may run on different threads."""

    def __init__(self, step: Step, schedule: Callable[["Job", float], None]) -> None:
        self.step = step
        self.done = threading.Event()
        self._schedule = schedule

    def wake(self, *, before_others: bool = False) -> None:
        """End its rest. If a step is under way, another follows."""
        self._schedule(self, _AT_ONCE if before_others else time.monotonic())


class JobRunner:
    """Runs the jobs in the order in which they fall due. Its threads end when there are no jobs."""

    def __init__(self, name: str, *, most_working: int = 1) -> None:
        """``most_working`` limits the threads that are not stuck. More than one helps jobs that wait for a disk."""
        self._name = name
        self._most_working = most_working
        self._changed = threading.Condition(threading.Lock())
        self._due_s: dict[Job, float] = {}
        """When each job's next step is due."""
        self._queue: list[tuple[float, int, Job]] = []
        """A heap of the jobs that are not running. An entry that disagrees with ``_due_s`` is out of date."""
        self._order = count()
        self._running: set[Job] = set()
        self._busy_since_s: dict[threading.Thread, float] = {}
        """For each thread, the oldest first: when its step began, or infinity between steps."""
        self._stepped_at_s = -math.inf
        """When a step last came to its end."""

    def start(self, step: Step) -> Job:
        job = Job(step, self._bring_forward)
        with self._changed:
            self._enqueue(job, time.monotonic())
            if not self._working():
                self._add_threads(1)
            self._changed.notify()
        return job

    def supervise(self) -> None:
        """Call often, from another thread. It adds threads if jobs wait behind one that is stuck or slow."""
        with self._changed:
            working = len(self._working())
            stuck = len(self._busy_since_s) - working
            if not working and len(self._due_s) > stuck:
                self._add_threads(stuck)  # what holds up one job may well hold up the next
            elif working < self._most_working and self._late():
                self._add_threads(1)

    def is_crowded(self) -> bool:
        """Whether a step that can be put off should be, because other jobs are overdue."""
        with self._changed:
            return bool(self._queue) and self._queue[0][0] < time.monotonic() - _CROWDED_S

    def waiting(self) -> set[Job]:
        """The jobs that are late only because others come first. There are none if no step gets done at all."""
        with self._changed:
            is_moving = time.monotonic() - self._stepped_at_s < _MOVING_S
            return self._late() - self._running if is_moving else set()

    def hurry(self) -> None:
        """Give each job that is due a thread of its own, since there is no time left to find out which are stuck."""
        with self._changed:
            now_s = time.monotonic()
            self._add_threads(sum(due_s <= now_s for due_s in self._due_s.values()))

    def _bring_forward(self, job: Job, due_s: float) -> None:
        with self._changed:
            if due_s >= self._due_s.get(job, _AT_ONCE):
                return
            if job in self._running:
                self._due_s[job] = due_s
            else:
                self._enqueue(job, due_s)
                self._changed.notify()

    def _enqueue(self, job: Job, due_s: float) -> None:
        self._due_s[job] = due_s
        heapq.heappush(self._queue, (due_s, next(self._order), job))

    def _working(self) -> list[threading.Thread]:
        """The threads that are not stuck, the oldest first."""
        limit_s = time.monotonic() - PATIENCE_S
        return [thread for thread, since_s in self._busy_since_s.items() if since_s >= limit_s]

    def _late(self) -> set[Job]:
        limit_s = time.monotonic() - PATIENCE_S
        return {job for job, due_s in self._due_s.items() if _AT_ONCE < due_s < limit_s}

    def _add_threads(self, number: int) -> None:
        for _ in range(number):
            thread = threading.Thread(target=self._work, name=self._name, daemon=True)
            thread.start()
            self._busy_since_s[thread] = math.inf

    def _work(self) -> None:
        thread = threading.current_thread()
        while job := self._next_job(thread):
            try:
                rest_s = job.step()
            except Exception:  # which must not cost the other jobs their thread
                log.exception("%s: a job failed, and is tried again", self._name)
                rest_s = RETRY_S
            with self._changed:
                self._running.remove(job)
                self._busy_since_s[thread] = math.inf
                self._stepped_at_s = time.monotonic()
                if rest_s is None:
                    del self._due_s[job]
                    job.done.set()
                else:
                    self._enqueue(job, min(self._due_s[job], time.monotonic() + rest_s))

    def _next_job(self, thread: threading.Thread) -> Job | None:
        """Wait until one is due. Return None if this thread is not needed any more."""
        with self._changed:
            while self._queue:
                due_s, _, job = self._queue[0]
                now_s = time.monotonic()
                if self._due_s.get(job) != due_s or job in self._running:
                    heapq.heappop(self._queue)
                elif due_s <= now_s:
                    heapq.heappop(self._queue)
                    self._due_s[job] = math.inf
                    self._running.add(job)
                    self._busy_since_s[thread] = now_s
                    return job
                elif self._working()[0] is thread:  # the oldest stays, since a new thread reuses none of its memory
                    self._changed.wait(max(due_s - now_s, _GATHER_S))
                else:
                    break
            del self._busy_since_s[thread]
            self._changed.notify_all()  # a thread that sleeps may not know of the job that this one put back
            return None
