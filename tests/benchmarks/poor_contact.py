"""How often real recordings are called poor, and what becomes of the troubles of ``spoil.py``."""

import csv
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from hypnowatch.channels import Montage
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.sources.files import open_recording
from tests.support import data, faults

SPOILT_EPOCHS = slice(472, 532)
WHOLE_NIGHTS = ("blinks_at_hook_up", "movement_at_hook_up", "gain_step", "child_sized")


def main():
    print("| Recordings | Epochs | Poor | Unknown | Causes |\n|---|---|---|---|---|")
    for folder in ("nights", "wake_deep", "daytime"):
        runs = [_run(path) for path in sorted(data.shared(f"data/sleep/{folder}").glob("*.edf"))]
        stages = [event.stage for events, _ in runs for event in events if event.type == "stage"]
        causes = Counter(cause for _, found in runs for cause in found if cause)
        named = ", ".join(f"{cause} {count}" for cause, count in causes.most_common())
        unknown = stages.count("unknown") / len(stages)
        print(f"| {folder} | {len(stages)} | {causes.total() / len(stages):.1%} | {unknown:.1%} | {named} |")
    _controls()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, data.shared("spoil.py"), folder], check=True)
        print("\n| Trouble | Unknown | Staged wrongly | Urgent alarms | The first says |\n|---|---|---|---|---|")
        for path in sorted(Path(folder).glob("*.edf"), key=lambda path: (path.stem in WHOLE_NIGHTS, path.stem)):
            print(f"| {path.stem} | {' | '.join(_outcome(path))} |")


def _run(path):
    """The events, and the cause of poor contact at the end of each epoch."""
    recording = open_recording(path, Montage())
    samples = np.vstack([chunk.samples for chunk in recording.chunks()])
    size = round(30 * recording.layout.rate_hz)
    monitor = Monitor()
    events = []
    causes = []
    for start in range(0, len(samples), size):
        events += monitor.feed(Chunk(recording.layout, samples[start : start + size]))
        causes.append(monitor.lead_statuses()[0].cause)
    return events, causes


def _controls():
    folder = data.shared("data/faults")
    rows = [row for row in csv.DictReader((folder / "labels.csv").read_text().splitlines()) if row["state"] == "ok"]
    alarms = {file: faults.run(folder / file)[3] for file in {row["file"] for row in rows}}
    print(f"\nOf {len(rows)} intervals with an attached electrode, these were called poor:")
    for row in rows:
        for alarm in alarms[row["file"]]:
            is_raised = (alarm.kind, alarm.state, alarm.channel) == ("poor_contact", "raised", row["channel"])
            if is_raised and float(row["start_s"]) <= alarm.t <= float(row["end_s"]):
                print(f"- {row['file']}: {alarm.message.partition('. ')[0]}")


def _outcome(path):
    events, _ = _run(path)
    epochs = slice(None) if path.stem in WHOLE_NIGHTS else SPOILT_EPOCHS
    staged = np.array([event.stage for event in events if event.type == "stage"])[epochs]
    scored = np.array(path.with_suffix(".txt").read_text().split())[epochs]
    urgent = [event for event in events if event.type == "alarm" and event.state == "escalated" and not event.repeat]
    return (
        f"{np.sum(staged == 'unknown')} of {len(staged)}",
        str(np.sum((staged != "unknown") & (staged != scored))),
        str(len(urgent)),
        urgent[0].message if urgent else "",
    )
