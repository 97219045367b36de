"""A real outbox on a simulated clock, with a recipient that a test controls."""

from datetime import UTC, datetime, timedelta

from hypnowatch.config.notify import NotifySettings
from hypnowatch.events import AlarmEvent, DeliveryEvent
from hypnowatch.notify.outbox import Outbox

START = datetime(2026, 3, 1, 3, 0, tzinfo=UTC)
STEP_S = 0.25


class Pager:
    """``accepts`` says whether the recipient takes a message. Those that it took are in ``received``."""

    def __init__(self, *, most_waiting=2000, public_url=None, **settings):
        self.settings = NotifySettings(apprise="json://never.opened", **settings)
        self.outbox = Outbox(self.settings, self, public_url=public_url, most_waiting=most_waiting)
        self.accepts = lambda message: True
        self.refuses_content = False
        self.received = []
        self.attempts = []
        self.events = []
        self._elapsed_s = 0.0

    def now(self):
        return START + timedelta(seconds=self._elapsed_s)

    def elapsed_s(self):
        return self._elapsed_s

    def alarm(self, alarm_id, state, **fields):
        """Publish an event of the alarm about the lead of that name."""
        defaults = {
            "bed": "Bed 1",
            "t": self._elapsed_s,
            "since": self._elapsed_s,
            "priority": "low" if state == "raised" else "high",
            "kind": "flat",
            "channel": alarm_id,
            "message": f"{alarm_id} is flat: check its electrode and its lead.",
        }
        self.publish(AlarmEvent(id=alarm_id, state=state, **defaults | fields))

    def publish(self, event):
        self.events.append(event.model_copy(update={"night": "n", "seq": len(self.events) + 1, "time": self.now()}))
        self.outbox.offer(self.events[-1])

    def restart(self, *, down_s=0.0, since=None):
        self.skip(down_s)
        self.outbox = Outbox(self.settings, self)
        self.outbox.restore(self.events, since=since)

    def skip(self, seconds):
        """Let time pass in which nothing is sent."""
        self._elapsed_s += seconds

    def advance(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self._elapsed_s += STEP_S
            while message := self.outbox.take():
                self._send(message)

    def story(self):
        return [(alert.id, alert.state) for message in self.received for alert in message.alerts]

    def texts(self):
        return [message.text() for message in self.received]

    def _send(self, message):
        self.attempts.append(message)
        if self.accepts(message):
            self.received.append(message)
            self.outbox.delivered(message)
            for alert in message.alerts:
                if isinstance(alert, AlarmEvent):
                    fields = {"alarms": (alert.id,), "state": alert.state, "urgent": message.urgent}
                    self.publish(DeliveryEvent(t=0, bed=alert.bed, notifier="phone", **fields))
        else:
            self.outbox.failed(message, refused=self.refuses_content)
