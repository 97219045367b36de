from concurrent.futures import ThreadPoolExecutor

import pytest

from hypnowatch.live import turns
from hypnowatch.live.turns import Turns
from tests.support.processes import PATIENCE_S


def take(queue):
    with queue.turn() as has_turn:
        return has_turn


def test_a_bed_waits_until_the_one_before_it_is_done(monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE_S", PATIENCE_S)
    queue = Turns()
    with ThreadPoolExecutor() as pool:
        with queue.turn():
            second = pool.submit(take, queue)
            with pytest.raises(TimeoutError):
                second.result(0.05)
        assert second.result(PATIENCE_S)


def test_a_bed_that_is_stuck_in_its_turn_stops_no_other():
    queue = Turns()
    with ThreadPoolExecutor() as pool, queue.turn():
        assert pool.submit(take, queue).result(PATIENCE_S) is False
    assert take(queue)
