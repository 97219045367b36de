"""Runs real electrode faults and healthy controls through the monitor, and through the published check."""

import csv
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hypnowatch.channels import Montage
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.sources.files import open_recording
from hypnowatch_dsp.flatline import published_flatline
from tests.support import data
from tests.support.signals import of_type

SUBTLE = {
    ("muse_contact_lost.edf", "EEG AUX"),
    ("nox_psg_atonia.edf", "EMG chin ref"),
    ("nox_psg_atonia.edf", "EEG mastoid ref"),
}
DISCONNECTIONS = [("ucddb005", 4331, 4493), ("ucddb006", 4284, 4639), ("ucddb006", 7785, 8061)]


@dataclass(frozen=True)
class Outcome:
    file: str
    channel: str
    state: str
    length_s: float
    subtle: bool
    alarmed: bool
    """For a fault, an alarm was open during it. For a control, one was raised during it."""
    urgent: bool
    kinds: frozenset
    published: bool


@dataclass(frozen=True)
class Clinic:
    hours: float
    raised: int
    urgent: list
    """The night and the time of each alarm that became urgent."""
    unknown_share: float


def run(path, *, declare_ranges=True, event_types=("alarm",)):
    """Return a recording's labels, rate, samples and events. Every channel is watched, whatever its name."""
    watched = {"EEG AUX": {"role": "eeg"}} if b"EEG AUX" in path.read_bytes()[:2000] else {}
    recording = open_recording(path, Montage(channels=watched))
    samples = np.vstack([chunk.samples for chunk in recording.chunks()])
    channels = [channel if declare_ranges else replace(channel, range_uv=None) for channel in recording.layout.channels]
    layout = replace(recording.layout, channels=tuple(channels))
    events = [event for event in Monitor().feed(Chunk(layout, samples)) if event.type in event_types]
    return [channel.label for channel in channels], layout.rate_hz, samples, events


def published_off_s(samples, rate_hz):
    """The middle of each half second that the published check calls off."""
    size, piece_s = round(30 * rate_hz), round(rate_hz / 2) / rate_hz
    return [
        start / rate_hz + (piece + 0.5) * piece_s
        for start in range(0, len(samples), size)
        for piece in np.flatnonzero(published_flatline(samples[start : start + size], rate_hz))
    ]


@cache
def outcomes(*, declare_ranges):
    folder = data.shared("data/faults")
    rows = [row for row in csv.DictReader((folder / "labels.csv").read_text().splitlines()) if row["state"] != "unsure"]
    runs = {file: run(folder / file, declare_ranges=declare_ranges) for file in {row["file"] for row in rows}}
    return [_outcome(row, *runs[row["file"]]) for row in rows]


def _outcome(row, labels, rate_hz, samples, alarms):
    start_s, end_s = float(row["start_s"]), float(row["end_s"])
    # Poor contact says that the electrode is attached, so it is neither a false alarm nor a fault found.
    own = [alarm for alarm in alarms if alarm.channel == row["channel"] and alarm.kind != "poor_contact"]
    during = [alarm for alarm in own if start_s <= alarm.t <= end_s and alarm.state != "cleared"]
    before = [alarm for alarm in own if alarm.t < start_s][-1:]
    if row["state"] != "ok":
        during += [alarm for alarm in before if alarm.state != "cleared"]
    off_s = published_off_s(samples[:, labels.index(row["channel"])], rate_hz)
    return Outcome(
        file=row["file"],
        channel=row["channel"],
        state=row["state"],
        length_s=end_s - start_s,
        subtle=(row["file"], row["channel"]) in SUBTLE,
        alarmed=bool(during),
        urgent=any(alarm.priority == "high" for alarm in during),
        kinds=frozenset(alarm.kind for alarm in during),
        published=any(start_s <= t <= end_s for t in off_s),
    )


def clinic():
    """All the scored sleep that we have as raw signal."""
    hours, raised, urgent, stages = 0.0, 0, [], []
    for path in sorted(
        [*data.shared("data/sleep/wake_deep").glob("*.edf"), *data.shared("data/sleep/nights").glob("*.edf")]
    ):
        _, rate_hz, samples, events = run(path, event_types=("alarm", "stage"))
        alarms = of_type(events, "alarm")
        hours += len(samples) / rate_hz / 3600
        raised += sum(alarm.state == "raised" for alarm in alarms)
        urgent += [(path.stem, alarm.t) for alarm in alarms if alarm.state == "escalated" and not alarm.repeat]
        stages += [event.stage for event in of_type(events, "stage") if not _is_disconnected(path.stem, event)]
    return Clinic(hours, raised, urgent, stages.count("unknown") / len(stages))


def _is_disconnected(name, stage):
    return any(night == name and start_s < stage.t and stage.t - 30 < end_s for night, start_s, end_s in DISCONNECTIONS)
