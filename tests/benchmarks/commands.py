"""Whole commands with a warm cache: ``score`` beside a YASA script, and on a folder."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks._measuring import timed
from tests.support.processes import HYPNOWATCH
from tests.support.signals import sleeper, write_edf

FILES = 8
YASA = """
import sys, mne, yasa
raw = mne.io.read_raw_edf(sys.argv[1], preload=True)
yasa.SleepStaging(raw, eeg_name="C4-M1", eog_name="E1-M2", emg_name="Chin").predict()
"""


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        night = write_edf(
            folder / "night.edf", np.tile(sleeper(3600)[:, [1, 3, 5]], (8, 1)), ["C4-M1", "E1-M2", "Chin"]
        )
        commands = [HYPNOWATCH, "score", night, "--json"], [sys.executable, "-c", YASA, night]
        # They take turns, so that a change in the machine's speed falls on both. The first round warms the caches.
        ours, theirs = np.median([[timed(*command) for command in commands] for _ in range(8)][1:], axis=0)
        short = write_edf(folder / "minute.edf", sleeper(60)[:, [1, 3, 5]], ["C4-M1", "E1-M2", "Chin"])
        start_s = np.median([timed(HYPNOWATCH, "score", short, "--json")[0] for _ in range(5)])
        short.unlink()
        print(
            f"score on 8 hours: {ours[0]:.2f} s and {ours[1]:.0f} MB. YASA: {theirs[0]:.2f} s and {theirs[1]:.0f} MB."
        )
        print(f"That is {theirs[0] / ours[0]:.1f} times as fast, in {ours[1] / theirs[1]:.2f} of the memory.")
        print(f"score on one minute, which is nearly all start-up: {start_s:.2f} s.")
        for number in range(1, FILES):
            (folder / f"night-{number}.edf").hardlink_to(night)
        together_s, _ = timed(HYPNOWATCH, "score", folder)
        print(f"{FILES} such files: {together_s:.1f} s, which is {FILES * theirs[0] / together_s:.1f} times as fast.")
