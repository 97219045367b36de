"""Compiles or loads the monitor's kernels on a thread of its own, so that no bed waits to record."""

import logging
import threading
from collections.abc import Hashable

from hypnowatch.analysis.stagers import for_trial
from hypnowatch.core.monitor import warm_up
from hypnowatch.core.signalpath import Processing
from hypnowatch.live.night import NewStager

_COMPILING = "Compiling. This happens once, and takes a while. Signal is recorded meanwhile."
log = logging.getLogger(__name__)


class WarmUp:
    """Beds with the same processing share one trial."""

    def __init__(self) -> None:
        self._begun: set[Hashable] = set()
        self._done: set[Hashable] = set()
        self._one_at_a_time = threading.Lock()

    def is_done(self, processing: Processing) -> bool:
        return _kernels_of(processing) in self._done

    def begin(self, processing: Processing, new_stager: NewStager) -> None:
        if (kernels := _kernels_of(processing)) not in self._begun:
            self._begun.add(kernels)
            threading.Thread(target=self._run, args=(processing, new_stager), name="warm-up", daemon=True).start()

    def _run(self, processing: Processing, new_stager: NewStager) -> None:
        try:
            with self._one_at_a_time:
                warm_up(processing, for_trial(new_stager(None)), on_compile=lambda: log.info(_COMPILING))
        except Exception:
            log.exception("A trial of the processing failed. The beds use it all the same.")
        self._done.add(_kernels_of(processing))


def _kernels_of(processing: Processing) -> Hashable:
    """The settings that decide which kernels are needed."""
    return processing.clean, processing.stager, tuple(processing.detect), processing.ocular_remove
