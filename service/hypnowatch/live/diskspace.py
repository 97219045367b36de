"""Measures the free disk space on a thread of its own, since a hung disk never answers."""

import threading

from hypnowatch.core.alarms import Fault, Finding, Health
from hypnowatch.store.folder import DataFolder

MEASURE_EVERY_S = 0.5


class DiskSpace:
    def __init__(self, folder: DataFolder, *, min_free_gb: float) -> None:
        self.free_bytes: int | None = None
        """As last measured."""
        self._folder = folder
        self._min_free_gb = min_free_gb

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.free_bytes = self._folder.free_bytes()
            stop.wait(MEASURE_EVERY_S)

    def finding(self) -> Finding:
        if self.free_bytes is None:
            return Health.UNKNOWN
        free_gb = self.free_bytes / 1e9
        if free_gb < self._min_free_gb:
            return Fault("disk_low", f"Only {free_gb:.1f} GB of disk is left: free some space.")
        return Health.GOOD
