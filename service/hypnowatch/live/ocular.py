"""Ocular artefacts of a live bed, found on a thread of their own so that they can never delay an alarm."""

import logging
import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from hypnowatch.analysis.ocular import EyeWindows, montage_notices, too_few_channels
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.events import OcularEvent
from hypnowatch_models.ocular.limits import MIN_CHANNELS, WINDOW_S

POLL_S = 0.1
BACKLOG = 2
"""Windows. Any older ones are skipped."""
REMIND_S = 600.0
_BEHIND = "Ocular analysis has fallen behind and skips windows: an unmarked one may not be clean."
_TOO_FEW = f"Fewer than {MIN_CHANNELS} EEG leads are good, so eye artefact is not marked until more are."
_NOT_REMOVED = "Ocular components are marked but not removed, since the EOG is used to clean the EEG."
log = logging.getLogger(__name__)


class OcularWorker:
    """Emits an event for each window with eye artefact. ``emit`` and ``notify`` are called without the lock."""

    def __init__(
        self,
        processing: Processing,
        *,
        lock: AbstractContextManager[object],
        path: Callable[[], SignalPath | None],
        emit: Callable[[OcularEvent], None],
        notify: Callable[[str], None],
    ) -> None:
        """Raises ModelError if the case library cannot be used."""
        from hypnowatch_models.ocular.detector import Detector

        self._processing = processing
        self._lock = lock
        self._path = path
        self._emit = emit
        self._notify = notify
        self._detector = Detector(processing.ocular_variant, processing.ocular_cases)
        self._windows: EyeWindows | None = None
        self._next = 0
        self._told_s: dict[str, float] = {}

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                if not self.step():
                    stop.wait(POLL_S)
        except Exception:
            log.exception("Ocular analysis failed")
            self._notify("Ocular analysis has stopped after an error; see the log. Monitoring goes on.")

    def step(self) -> bool:
        """Judge the next window if there is one, and return whether there was."""
        path = self._path()
        if path is None:
            return False
        windows = self._windows if self._windows and self._windows.path is path else self._follow(path)
        ready = windows.ready()
        if len(windows.labels) < MIN_CHANNELS or ready <= self._next:
            return False
        if ready - self._next > BACKLOG:
            skipped = self._next
            self._next = ready - BACKLOG
            # After a gap there was nothing to judge.
            if np.isfinite(windows.copy((self._next - 1) * WINDOW_S, self._next * WINDOW_S)).any():
                self._remind(_BEHIND, skipped * WINDOW_S)
        start_s = self._next * WINDOW_S
        self._next += 1
        self._judge(windows, start_s)
        return True

    def _follow(self, path: SignalPath) -> EyeWindows:
        self._windows = EyeWindows(path, self._lock)
        self._next = max(self._windows.ready() - BACKLOG, math.ceil(path.began_s / WINDOW_S))
        self._told_s.clear()
        labels = self._windows.labels
        if refusal := too_few_channels(labels):
            self._notify(refusal)
            return self._windows
        for notice in montage_notices(labels, self._processing.ocular_variant):
            self._notify(notice)
        if self._processing.ocular_remove and not path.spatial:
            self._notify(_NOT_REMOVED)
        return self._windows

    def _judge(self, windows: EyeWindows, start_s: float) -> None:
        path = windows.path
        window = windows.cut(start_s)
        if window is None:
            self._remind(_TOO_FEW, start_s)
            return
        finding = self._detector.judge(window)
        if path.spatial and finding.artefact is not None:
            matrix = np.zeros((len(path.layout.leads),) * 2)
            leads = windows.leads[window.columns]
            matrix[np.ix_(leads, leads)] = finding.artefact
            with self._lock:
                path.spatial.use(matrix)
        if finding.kinds and self._path() is path:  # the night may have ended meanwhile
            t = path.raw.end / path.layout.rate_hz
            self._emit(
                OcularEvent(t=t, start_s=start_s, end_s=start_s + WINDOW_S, kinds=finding.kinds, cases=finding.cases)
            )

    def _remind(self, message: str, t: float) -> None:
        if t >= self._told_s.get(message, -math.inf) + REMIND_S:
            self._told_s[message] = t
            self._notify(message)
