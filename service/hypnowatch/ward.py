"""The beds of one machine, and their threads."""

import threading
import time

from hypnowatch.bed import Bed
from hypnowatch.config import Config
from hypnowatch.hub import Hub
from hypnowatch.monitor import warm_up

STOP_S = 0.8


class Ward:
    def __init__(self, config: Config) -> None:
        self.hub = Hub()
        self.beds = {bed.bed_name: Bed(bed, config.alarms, self.hub) for bed in config.beds}
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=(bed,), name=f"bed {name}", daemon=True)
            for name, bed in self.beds.items()
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stop.set()
        deadline_s = time.monotonic() + STOP_S
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))

    def _run(self, bed: Bed) -> None:
        warm_up(bed.config)
        bed.run(self._stop)
