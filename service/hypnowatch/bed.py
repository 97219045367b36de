"""One bed: a thread that takes chunks from its source, through the monitor, to the hub."""

import logging
import secrets
import threading
import time
from datetime import datetime

from hypnowatch.alarms import AlarmRules
from hypnowatch.config import BedConfig
from hypnowatch.events import Event, NoticeEvent
from hypnowatch.hub import Hub
from hypnowatch.journal import Journal
from hypnowatch.monitor import Monitor
from hypnowatch.status import BedStatus, LeadStatus

READ_TIMEOUT_S = 0.1
log = logging.getLogger(__name__)


class Bed:
    def __init__(self, config: BedConfig, rules: AlarmRules, hub: Hub) -> None:
        self.name = config.bed_name
        self.config = config
        self.lock = threading.RLock()
        self._hub = hub
        self._journal = Journal(bed=self.name, night=f"{_now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}")
        self.monitor = Monitor(config, rules, night=self._journal.night)
        self._source = config.open_source(self._notice)
        self._started: datetime | None = None
        hub.begin(self.name, self._journal.night)

    def run(self, stop: threading.Event) -> None:
        checked_s = time.monotonic()
        try:
            while not stop.is_set():
                chunk = self._source.read(timeout_s=READ_TIMEOUT_S)
                with self.lock:
                    if chunk:
                        self._started = self._started or _now()
                        self._publish(self.monitor.feed(chunk))
                    elif self._started:
                        self._publish(self.monitor.wait(time.monotonic() - checked_s))
                checked_s = time.monotonic()
        finally:
            self._source.close()

    def acknowledge(self, alarm_id: str) -> bool:
        with self.lock:
            found = self.monitor.alarms.acknowledge(alarm_id)
            self._publish(self.monitor.drain())
            return found

    def status(self) -> BedStatus:
        published, monitor, path = self._hub.latest(self.name), self.monitor, self.monitor.path
        live = path is not None and not monitor.lost
        states = monitor.lead_states() if live else {}
        leads = [path.layout.channels[column] for column in path.layout.leads] if path else []
        return BedStatus(
            name=self.name,
            state="live" if live else "lost" if path else "waiting",
            message=monitor.alarms.hint if live else self._source.trouble,
            simulated=self.config.simulated,
            night=published.night,
            started=self._started,
            seq=published.seq,
            t=monitor.t,
            rate_hz=path.layout.rate_hz if path else None,
            channels=[LeadStatus(label=c.label, role=c.role, state=states.get(c.label, "unknown")) for c in leads],
            stage=published.stage if live else None,
            alarms=list(published.open_alarms.values()),
        )

    def _notice(self, message: str) -> None:
        log.info("%s: %s", self.name, message)
        with self.lock:
            self._publish([NoticeEvent(t=self.monitor.t, message=message)])

    def _publish(self, events: list[Event]) -> None:
        if events:
            self._hub.publish(self._journal.stamp(events, _now()))


def _now() -> datetime:
    return datetime.now().astimezone()
