"""For experiments that act on sleep: a marker stream, and an alert when a stage has lasted."""

from typing import Any

from hypnowatch.config.experiments import StageAlert
from hypnowatch.events import AlarmEvent, Event, StageAlertEvent, StageEvent
from hypnowatch.sources.lsl.network import load_pylsl
from hypnowatch_models.staging import EPOCH_S


class StageTimer:
    """Alerts once in each unbroken run of the stage."""

    def __init__(self, alert: StageAlert | None) -> None:
        self._alert = alert
        self._lasted_s = 0.0

    def add_alerts(self, events: list[Event]) -> list[Event]:
        if self._alert is None:
            return events
        with_alerts: list[Event] = []
        for event in events:
            with_alerts.append(event)
            if isinstance(event, StageEvent):
                before_s = self._lasted_s
                self._lasted_s = before_s + EPOCH_S if event.stage == self._alert.stage else 0.0
                if before_s < self._alert.after_s <= self._lasted_s:
                    message = f"{event.stage} has lasted {self._lasted_s / 60:g} min."
                    alert = StageAlertEvent(t=event.t, stage=event.stage, lasted_s=self._lasted_s, message=message)
                    with_alerts.append(alert)
        return with_alerts


class MarkerOutlet:
    """A bed's stages and alarms as JSON on an LSL stream named after it, stamped when they are published."""

    def __init__(self, bed: str) -> None:
        pylsl = load_pylsl()
        info = pylsl.StreamInfo(f"{bed} hypnowatch", "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"hypnowatch {bed}")
        self._bed = bed
        self._outlet: Any = pylsl.StreamOutlet(info)

    def __call__(self, event: Event, text: str) -> None:
        if event.bed == self._bed and isinstance(event, StageEvent | AlarmEvent | StageAlertEvent):
            self._outlet.push_sample([text])
