"""Keeps the computer from going to sleep while a night is being recorded."""

import logging
import threading

log = logging.getLogger(__name__)


class KeepAwake:
    """Asks on a thread of its own, because a desktop's answer can take seconds."""

    def __init__(self) -> None:
        self._release: threading.Event | None = None

    def want(self, awake: bool) -> None:
        if awake and self._release is None:
            self._release = threading.Event()
            threading.Thread(target=_hold, args=(self._release,), name="keep awake", daemon=True).start()
        elif not awake and self._release:
            self._release.set()
            self._release = None


def _hold(release: threading.Event) -> None:
    import wakepy

    with wakepy.keep.running(on_fail="pass") as mode:
        if not mode.active:
            log.info("This system does not let hypnowatch keep it awake. Make sure that it will not go to sleep.")
        release.wait()
