"""One bed, two streams."""

import time

import numpy as np
import pytest

from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.errors import InputError
from hypnowatch.sources.lsl import source
from tests.support.lsl import Listener, Outlet, leads, standard
from tests.support.signals import of_type

EEG_HZ = 256


def tone(hz, seconds, rate_hz):
    return 20 * np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)[:, None]


def send_both(bed, eeg, extra, eeg_values, extra_values):
    bed.join(eeg, extra)
    extra.send(extra_values)
    return bed.hear(eeg, eeg_values)


@pytest.fixture(scope="module")
def pairs():
    """By the rate of the second stream, which began half a second before the first."""
    pairs = {
        rate_hz: (
            Outlet(standard("C4,M1"), rate_hz=EEG_HZ, origin_s=1000),
            Outlet(standard("Chin", type="EMG"), kind="EMG", rate_hz=rate_hz, origin_s=999.5),
        )
        for rate_hz in (200, 250, 500, 1000)
    }
    yield pairs
    pairs.clear()


@pytest.mark.parametrize("rate_hz", [200, 1000])
def test_emg_at_another_rate_is_laid_beside_the_eeg_by_its_stamps(pairs, rate_hz):
    eeg, emg = pairs[rate_hz]
    chin = tone(3, 32, rate_hz) + 5000
    if rate_hz == 1000:
        chin += tone(246, 32, rate_hz)  # would fold to 10 Hz
    with Listener(eeg.name, lsl_extra=[emg.name]) as bed:
        send_both(bed, eeg, emg, leads(31, 2, EEG_HZ), chin)
    assert [(signal.label, bed.layout.role(signal)) for signal in bed.layout.signals] == [
        ("C4-M1", "eeg"),
        ("Chin", "emg"),
    ]
    np.testing.assert_allclose(bed.samples[:, :2], leads(31, 2, EEG_HZ), atol=1e-3)
    expected = tone(3, 32, EEG_HZ)[EEG_HZ // 2 :][: bed.received, 0] + 5000
    np.testing.assert_allclose(bed.samples[:, 2], expected, atol=0.1 if rate_hz == 200 else 2.5)  # 6 ms of delay
    assert (bed.alarms, bed.staged) == ([], [True])


def test_a_bed_that_is_held_up_loses_nothing_of_its_extra_stream(monkeypatch):
    monkeypatch.setattr(source, "LONGEST_WAIT_S", 0.6)
    eeg = Outlet(standard("C4,M1"), rate_hz=EEG_HZ, origin_s=1000)
    emg = Outlet(standard("Chin"), rate_hz=EEG_HZ, origin_s=999.5)
    with Listener(eeg.name, lsl_extra=[emg.name]) as bed:
        bed.join(eeg, emg)
        emg.send(leads(31, 1, EEG_HZ))
        eeg.send(leads(30, 2, EEG_HZ))
        bed.until(lambda: bed.chunks)
        time.sleep(1)  # as when the first epoch compiles the stager
        bed.until(lambda: bed.received == 30 * EEG_HZ)
    assert np.isfinite(bed.samples).all()


def test_the_eeg_goes_on_when_the_other_stream_is_lost_and_its_lead_has_an_alarm_until_it_returns(pairs):
    eeg, emg = pairs[500]
    with Listener(eeg.name, lsl_extra=[emg.name]) as bed:
        send_both(bed, eeg, emg, leads(10, 2, EEG_HZ), leads(11, 1, 500))
        emg.close()
        bed.hear(eeg, leads(21, 2, EEG_HZ))
        assert (bed.alarms, bed.staged) == ([("flat", "Chin")], [True])
        again = Outlet(standard("Chin"), name=emg.name, kind="EMG", rate_hz=500, origin_s=eeg.next_s)
        bed.join(again)
        again.send(leads(11, 1, 500))
        bed.says("Rejoined")
        bed.hear(eeg, leads(10, 2, EEG_HZ))
    assert [event.state for event in of_type(bed.events, "alarm") if event.channel][-1] == "cleared"


def test_a_stream_on_another_clock_joins_late_and_a_taken_label_is_marked(pairs):
    eeg, name = pairs[250][0], pairs[250][1].name + "-late"
    with Listener(eeg.name, lsl_extra=[{"lsl": name, "channels": {"1": {"label": "C4"}}}]) as bed:
        bed.hear(eeg, leads(1, 2, EEG_HZ)).says(f"Waiting for the LSL stream {name!r}")
        late = Outlet([], name=name, count=1, rate_hz=EEG_HZ, origin_s=time.time())
        bed.join(late)
        values, started_s, sent = leads(200, 2, EEG_HZ), time.monotonic(), 0

        def send_what_is_due():
            nonlocal sent
            if (due := round((time.monotonic() - started_s) * EEG_HZ)) > sent:
                late.send(values[sent:due, :1])
                eeg.send(values[sent:due])
                sent = due

        bed.until(lambda: len(bed.layout.channels) == 3 and np.isfinite(bed.chunks[-1].samples).all(), send_what_is_due)
    assert [signal.label for signal in bed.layout.signals] == ["C4-M1", f"C4 ({name})"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lsl": "a", "lsl_extra": "b"}, "give a list"),
        ({"lsl": "a", "lsl_extra": ["a"]}, "name each stream once"),
        ({"lsl_extra": ["b"]}, "adds to an LSL bed"),
        ({"lsl": "a", "channels": {"*": {"label": "C4"}}}, "cannot have a label"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        validated(BedConfig, settings, where="c.toml")
