"""A night's alarms as they are looked back on: one entry for each cause, with who was told and who answered."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from hypnowatch.events import AlarmEvent, DeliveryEvent


@dataclass
class Incident:
    """One alarm, or the alarms of one group."""

    events: list[AlarmEvent] = field(default_factory=list)
    deliveries: list[DeliveryEvent] = field(default_factory=list)
    """For each notifier, the first message that told it of the urgent alarm."""

    @property
    def leads(self) -> list[str]:
        return list(dict.fromkeys(event.channel for event in self.events if event.channel))

    @property
    def message(self) -> str:
        hints = [event.hint for event in self.events if event.hint]
        return hints[-1] if hints and len(self.leads) > 1 else self.events[0].message

    @property
    def since_s(self) -> float:
        return min(event.since for event in self.events)

    @property
    def until_s(self) -> float | None:
        """None while any of its alarms is open."""
        ends = {event.id: event.until for event in self.events}.values()
        return None if None in ends else max(end or 0.0 for end in ends)

    @property
    def urgent(self) -> bool:
        return any(event.priority == "high" for event in self.events)

    @property
    def acknowledgement(self) -> AlarmEvent | None:
        """The first by a person. Of an urgent alarm, the first since it became urgent."""
        answers = [event for event in self.events if event.state == "acknowledged" and not event.paused]
        return next((event for event in answers if event.priority == "high" or not self.urgent), None)

    @property
    def answered_after_s(self) -> float | None:
        """By the wall clock, from when it began to ring. Ringing that a pause has ended does not count."""
        answer = self.acknowledgement
        if answer is None or answer.time is None:
            return None
        rang_at = None
        for event in self.events[: self.events.index(answer)]:
            if event.id == answer.id:
                rang_at = (rang_at or event.time) if event.state == "escalated" else None
        return max((answer.time - rang_at).total_seconds(), 0.0) if rang_at else None


def incidents_of(events: Iterable[AlarmEvent | DeliveryEvent]) -> list[Incident]:
    """In the order in which they began. An alarm belongs to the last group that it was in."""
    events = list(events)
    alarms = [event for event in events if isinstance(event, AlarmEvent)]
    keys = {alarm.id: alarm.id for alarm in alarms} | {alarm.id: alarm.group for alarm in alarms if alarm.group}
    incidents: dict[str, Incident] = {}
    for alarm in alarms:
        incidents.setdefault(keys[alarm.id], Incident()).events.append(alarm)
    for delivery in events:
        if isinstance(delivery, DeliveryEvent) and delivery.state == "escalated":
            for incident in (incidents[keys[alarm_id]] for alarm_id in delivery.alarms if alarm_id in keys):
                if all(earlier.notifier != delivery.notifier for earlier in incident.deliveries):
                    incident.deliveries.append(delivery)
    return list(incidents.values())
