import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.analysis.readahead import read_ahead
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Channel, Chunk, Layout
from hypnowatch.errors import InputError
from tests.support.signals import LAYOUT, RATE_HZ, of_type, sleeper, span

WITH_SENSOR = Layout(rate_hz=RATE_HZ, channels=(Channel(label="Belt", role="other"), *LAYOUT.channels))


@given(st.lists(st.integers(0, 95 * RATE_HZ), min_size=2, max_size=5).map(sorted), st.floats(29, 30), st.booleans())
def test_the_events_are_those_of_a_monitor_that_checks_the_leads_itself(cuts, flat_s, has_gap):
    samples = sleeper(95).copy()
    samples[span(flat_s, 60), 1] = 0.0
    samples[span(70, 80), 2] *= 100
    *pieces, last = np.split(samples, cuts)
    chunks = [Chunk(LAYOUT, piece, gap_s=3.3 * (has_gap and n == 1)) for n, piece in enumerate(pieces)]
    chunks.append(Chunk(WITH_SENSOR, np.column_stack([np.zeros(len(last)), last])))
    alone, helped = Monitor(), Monitor()
    expected = [event for chunk in chunks for event in alone.feed(chunk)]
    assert of_type(expected, "alarm")
    assert [event for checked in read_ahead(chunks) for event in helped.feed(*checked)] == expected


def test_a_file_that_turns_out_bad_gives_what_came_before_and_then_its_error():
    def chunks():
        yield Chunk(LAYOUT, sleeper(1))
        raise InputError("damaged")

    checked = read_ahead(chunks())
    assert len(next(checked)[0].samples) == RATE_HZ
    with pytest.raises(InputError, match="damaged"):
        next(checked)


def test_a_reader_that_stops_early_leaves_no_thread():
    checked = read_ahead(iter(lambda: Chunk(LAYOUT, sleeper(1)), None))
    next(checked)
    checked.close()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("read ahead")]
