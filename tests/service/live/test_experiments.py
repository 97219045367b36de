import pylsl

from hypnowatch.core.signals import Chunk
from tests.support.bedside import Bedside
from tests.support.signals import layout_of
from tests.support.troubles import N3_FROM, RATE_HZ, night

BACKLOG_S = 300


class Unstamped:
    """A source that has no stamps, and hands over all that has piled up."""

    trouble = None

    def read(self, *, timeout_s):
        return Chunk(layout_of(["C4-M1"], RATE_HZ), night(N3_FROM, BACKLOG_S // 30)[:, None])


def test_without_stamps_a_trigger_is_dated_from_the_arrival_of_its_chunk(tmp_path):
    bedside = Bedside(tmp_path, bed={"markers": True, "detect": ["slow_wave"]}, source=Unstamped())
    before_s = pylsl.local_clock()
    bedside.bed.step()
    after_s = pylsl.local_clock()
    waves = bedside.events("slow_wave")
    bedside.stop()
    assert waves
    for wave in waves:
        assert before_s - 0.001 <= wave.lsl_time + BACKLOG_S - wave.at_s <= after_s
