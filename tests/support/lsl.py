"""Real LSL outlets that announce whatever a test wants, and a bed that listens to them in this process."""

import json
import time

import numpy as np
import pylsl

from hypnowatch.config.loading import BedConfig
from hypnowatch.core.monitor import Monitor
from hypnowatch.sources.opening import open_source
from tests.support.amplifier import unique_name
from tests.support.processes import PATIENCE_S
from tests.support.signals import LABELS, RATE_HZ, of_type, sleeper


def standard(labels, **fields):
    """The usual description of channels."""
    labels = labels.split(",") if isinstance(labels, str) else labels
    return [{"label": label, "unit": "microvolts", "type": "EEG"} | fields for label in labels]


def leads(seconds, count=1, rate_hz=RATE_HZ):
    """Simulated EEG at any rate, different in each lead."""
    eeg, times_s = sleeper(seconds + count + 1)[:, 1], np.arange(round(seconds * rate_hz)) / rate_hz
    return np.column_stack([np.interp((times_s + n) * RATE_HZ, np.arange(len(eeg)), eeg) for n in range(count)])


class Outlet:
    def __init__(
        self,
        channels=None,
        *,
        name="{}",
        kind="EEG",
        rate_hz=RATE_HZ,
        count=None,
        format="float32",
        source_id="amp",
        parent="channels",
        origin_s=None,
        buffer_s=360,
    ):
        """``{}`` in the name is replaced by something unique."""
        channels = standard(LABELS) if channels is None else channels
        self.name, self.rate_hz, self.count = name.format(unique_name()), rate_hz, count or len(channels)
        info = pylsl.StreamInfo(self.name, kind, self.count, rate_hz, format, source_id)
        holder = info.desc().append_child(parent) if parent and channels else info.desc()
        for channel in channels:
            node = holder.append_child("channel")
            for field, value in channel.items():
                if isinstance(value, bytes):  # pylsl itself writes only UTF-8
                    pylsl.lib.lib.lsl_append_child_value(node.e, field.encode(), value)
                else:
                    node.append_child_value(field, value)
        self._outlet, self._dtype = pylsl.StreamOutlet(info, max_buffered=buffer_s), format.replace("double", "float")
        self.next_s = pylsl.local_clock() if origin_s is None else origin_s

    @property
    def connected(self):
        return self._outlet.have_consumers()

    def stamps(self, count):
        return self.next_s + np.arange(count) / self.rate_hz

    def send(self, samples, stamps=None):
        """Send at once, by default stamped at the nominal rate."""
        stamps = self.stamps(len(samples)) if stamps is None else stamps
        self._outlet.push_chunk(np.ascontiguousarray(samples, self._dtype), stamps.tolist())
        self.next_s = stamps[-1] + 1 / self.rate_hz

    def close(self):
        self._outlet = None


class MarkerSender:
    def __init__(self, name=None, *, source_id="experiment", channels=1, format="string"):
        self.name = name or unique_name()
        self._outlet = pylsl.StreamOutlet(pylsl.StreamInfo(self.name, "Markers", channels, 0, format, source_id))

    @property
    def connected(self):
        return self._outlet.have_consumers()

    def send(self, value, stamp_s):
        self._outlet.push_sample(value if isinstance(value, list) else [value], stamp_s)

    def close(self):
        self._outlet = None


class Listener:
    """What a bed's thread does, stepped by the test."""

    def __init__(self, name=None, *, memory=None, **settings):
        self.notices, self.events, self.chunks = [], [], []
        self.source = open_source(BedConfig(lsl=name, **settings), self.notices.append, memory)
        self.monitor = Monitor()
        self.received = 0

    def step(self):
        started_s = time.monotonic()
        if chunk := self.source.read(timeout_s=0.05):
            self.chunks.append(chunk)
            self.received += len(chunk.samples)
            self.events += self.monitor.feed(chunk)
        elif self.chunks:
            self.events += self.monitor.wait(time.monotonic() - started_s)

    def until(self, condition, meanwhile=lambda: None):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            assert time.monotonic() < deadline_s, f"still not true, after {self.notices}"
            meanwhile()
            self.step()
        return value

    def join(self, *outlets):
        self.until(lambda: all(outlet.connected for outlet in outlets))
        return self

    def hear(self, outlet, samples, stamps=None):
        """Have the outlet send, and take all of it."""
        expected = self.join(outlet).received + len(samples)
        outlet.send(samples, stamps)
        self.until(lambda: self.received >= expected)
        return self

    def hear_live(self, outlet, condition, samples=None):
        """Have the outlet send in real time until the condition holds, and take all that it sent."""
        samples = sleeper(60) if samples is None else samples
        received = self.join(outlet).received
        started_s = time.monotonic()
        sent = 0

        def send_what_is_due():
            nonlocal sent
            due = round((time.monotonic() - started_s) * outlet.rate_hz)
            if due > sent:
                outlet.send(samples.take(range(sent, due), axis=0, mode="wrap"))
                sent = due

        self.until(lambda: self.received > received and condition(), send_what_is_due)
        self.until(lambda: self.received >= received + sent)
        return self

    @property
    def memory(self):
        """As a night's file would give it back."""
        return json.loads(json.dumps(self.chunks[-1].source_memory))

    def said(self, text):
        return [notice for notice in self.notices if text in notice]

    def says(self, text):
        return self.until(lambda: self.said(text))[0]

    @property
    def layout(self):
        return self.chunks[-1].layout

    @property
    def samples(self):
        return np.vstack([chunk.samples for chunk in self.chunks])

    @property
    def gaps_s(self):
        return [chunk.gap_s for chunk in self.chunks if chunk.gap_s]

    @property
    def stages(self):
        return of_type(self.events, "stage")

    @property
    def staged(self):
        return [event.stage != "unknown" for event in self.stages]

    @property
    def alarms(self):
        """Those raised, as (kind, channel), but for the silences that a test leaves between its bursts."""
        raised = [event for event in of_type(self.events, "alarm") if event.state == "raised"]
        return [(event.kind, event.channel) for event in raised if event.kind != "signal_lost"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.source.close()
