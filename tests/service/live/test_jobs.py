import threading

from hypnowatch.live import jobs
from hypnowatch.live.jobs import JobRunner
from tests.support.processes import until

FOR_EVER_S = 10**6


class Steps:
    """Notes the thread of each step, and rests for as long as it is told."""

    def __init__(self, rest_s=0.0, work=lambda: None):
        self.rest_s, self.work, self.threads = rest_s, work, []

    def __call__(self):
        self.threads.append(threading.current_thread())
        self.work()
        return self.rest_s


def finish(*pairs):
    for steps, job in pairs:
        steps.rest_s = None
        job.wake()
    until(lambda: all(job.done.is_set() for _, job in pairs))


def test_many_jobs_share_one_thread_which_ends_with_the_last(monkeypatch):
    monkeypatch.setattr(jobs, "PATIENCE_S", FOR_EVER_S)
    runner = JobRunner("test")
    pairs = [(steps, runner.start(steps)) for steps in [Steps(n / 1000) for n in range(30)]]
    until(lambda: runner.supervise() or all(len(steps.threads) > 3 for steps, _ in pairs))
    finish(*pairs)
    (thread,) = {thread for steps, _ in pairs for thread in steps.threads}
    until(lambda: not thread.is_alive())
    assert runner.start(Steps(None)).done.wait(30)


def test_a_job_that_is_woken_during_a_step_gets_another():
    may_end = threading.Event()
    steps = Steps(FOR_EVER_S, may_end.wait)
    job = JobRunner("test").start(steps)
    until(lambda: steps.threads)
    job.wake()
    may_end.set()
    until(lambda: len(steps.threads) == 2)
    finish((steps, job))
    job.wake()
    assert len(steps.threads) == 3


def test_a_job_can_be_put_before_those_that_are_due_already(monkeypatch):
    monkeypatch.setattr(jobs, "PATIENCE_S", FOR_EVER_S)
    runner, may_end, order = JobRunner("test"), threading.Event(), []
    blocker = Steps(None, may_end.wait)
    runner.start(blocker)
    started = [runner.start(lambda name=name: order.append(name)) for name in "abc"]
    until(lambda: blocker.threads)
    started[2].wake(before_others=True)
    may_end.set()
    until(lambda: len(order) == 3)
    assert order == ["c", "a", "b"]


def test_stuck_jobs_stop_no_other_and_their_threads_go_when_they_return():
    runner, may_end = JobRunner("test"), threading.Event()
    stuck = [Steps(FOR_EVER_S, may_end.wait) for _ in range(5)]
    good = Steps(0.01)
    pairs = [(steps, runner.start(steps)) for steps in (*stuck, good)]
    until(lambda: runner.supervise() or len(good.threads) > 3)
    for _, job in pairs:
        job.wake(before_others=True)
    count = len(good.threads)
    until(lambda: runner.supervise() or len(good.threads) > count + 3)
    assert [len(steps.threads) for steps in stuck] == [1] * 5
    may_end.set()
    until(lambda: sum(thread.is_alive() for thread in {t for steps, _ in pairs for t in steps.threads}) == 1)
    finish(*pairs)


def test_jobs_that_wait_for_a_slow_disk_get_more_threads():
    runner, writing, most = JobRunner("test", most_working=3), set(), [0]

    def write():
        writing.add(threading.current_thread())
        most[0] = max(most[0], len(writing))
        threading.Event().wait(0.05)
        writing.remove(threading.current_thread())

    pairs = [(steps, runner.start(steps)) for steps in [Steps(0.0, write) for _ in range(40)]]
    until(lambda: runner.supervise() or most[0] >= 3)
    finish(*pairs)


def test_a_job_waits_for_its_turn_only_while_other_steps_get_done(monkeypatch):
    monkeypatch.setattr(jobs, "PATIENCE_S", 0.0)
    monkeypatch.setattr(jobs, "_MOVING_S", FOR_EVER_S)
    runner, may_end = JobRunner("test"), threading.Semaphore(0)
    monkeypatch.setattr(runner, "_working", lambda: list(runner._busy_since_s))
    first, second, third = (runner.start(Steps(None, may_end.acquire)) for _ in range(3))
    assert runner.waiting() == set()
    may_end.release()
    until(lambda: first.done.is_set() and runner.waiting() == {third})
    may_end.release(2)
    until(lambda: second.done.is_set() and third.done.is_set())


def test_it_is_crowded_while_a_job_is_overdue(monkeypatch):
    monkeypatch.setattr(jobs, "PATIENCE_S", FOR_EVER_S)
    runner, may_end = JobRunner("test"), threading.Event()
    pairs = [(steps, runner.start(steps)) for steps in (Steps(FOR_EVER_S, may_end.wait), Steps(FOR_EVER_S))]
    until(runner.is_crowded)
    may_end.set()
    until(lambda: not runner.is_crowded())
    finish(*pairs)


def test_in_a_hurry_no_job_waits_for_a_stuck_one(monkeypatch):
    monkeypatch.setattr(jobs, "PATIENCE_S", FOR_EVER_S)
    runner, may_end = JobRunner("test"), threading.Event()
    *stuck, last = [runner.start(Steps(None, work)) for work in (may_end.wait, may_end.wait, lambda: None)]
    runner.hurry()
    assert last.done.wait(30)
    assert not any(job.done.is_set() for job in stuck)
    may_end.set()


def test_a_job_that_raises_is_logged_and_tried_again(monkeypatch, caplog):
    monkeypatch.setattr(jobs, "RETRY_S", 0.0)
    answers = iter([lambda: 1 / 0, lambda: None])
    assert JobRunner("test").start(lambda: next(answers)()).done.wait(30)
    assert "ZeroDivisionError" in caplog.text
