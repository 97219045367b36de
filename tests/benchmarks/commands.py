"""Whole commands with a warm cache: ``score`` beside a YASA script, and the start of ``serve``."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks._measuring import timed
from tests.support.amplifier import Amplifier
from tests.support.processes import HYPNOWATCH, Service, until
from tests.support.signals import sleeper, write_edf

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
        ours, theirs = (np.median([timed(*command) for _ in range(4)][1:], axis=0) for command in commands)
        print(
            f"score on 8 hours: {ours[0]:.2f} s and {ours[1]:.0f} MB. YASA: {theirs[0]:.2f} s and {theirs[1]:.0f} MB."
        )
        print(f"That is {theirs[0] / ours[0]:.1f} times as fast, in {ours[1] / theirs[1]:.2f} of the memory.")
        print(f"From starting serve to its first sample: {np.median([_start_s(folder) for _ in range(5)]):.2f} s")


def _start_s(folder):
    with Amplifier().running() as amplifier:
        began = time.perf_counter()
        service = Service(folder, "serve", "--lsl", amplifier.name)
        try:
            until(lambda: service.bed()["flow"]["samples"])
            return time.perf_counter() - began
        finally:
            service.kill()
