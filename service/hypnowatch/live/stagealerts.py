"""For experiments that act on sleep: an alert when a stage has lasted."""

from collections.abc import Iterable
from dataclasses import dataclass

from hypnowatch.events import Event, StageAlertEvent, StageAlertRule, StageEvent
from hypnowatch_models.staging import EPOCH_S


@dataclass
class _AlertTimer:
    lasted_s: float = 0.0
    """Of the latest epochs that were sure enough."""
    has_alerted: bool = False


class StageAlerts:
    """Each rule alerts once in each unbroken run of its stage."""

    def __init__(self, rules: Iterable[StageAlertRule]) -> None:
        self._runs: dict[StageAlertRule, _AlertTimer] = {}
        self.set_rules(rules)

    @property
    def rules(self) -> list[StageAlertRule]:
        return list(self._runs)

    def set_rules(self, rules: Iterable[StageAlertRule]) -> None:
        """A rule that stays goes on counting, and a new one counts from now."""
        plain = [StageAlertRule.model_validate(rule.model_dump()) for rule in rules]
        self._runs = {rule: self._runs.get(rule, _AlertTimer()) for rule in plain}

    def add_to(self, events: list[Event]) -> list[Event]:
        if not self._runs:
            return events
        with_alerts: list[Event] = []
        for event in events:
            with_alerts.append(event)
            if isinstance(event, StageEvent):
                with_alerts += self.count(event)
        return with_alerts

    def count(self, event: StageEvent) -> list[StageAlertEvent]:
        alerts = []
        probability = (event.probabilities or {}).get(event.stage, 0.0)
        for rule, run in self._runs.items():
            is_same_stage = event.stage == rule.stage
            run.has_alerted &= is_same_stage
            run.lasted_s = run.lasted_s + EPOCH_S if is_same_stage and probability >= rule.min_probability else 0.0
            if run.lasted_s >= rule.after_s and not run.has_alerted:
                run.has_alerted = True
                message = f"{event.stage} has lasted {run.lasted_s / 60:g} min."
                alerts.append(StageAlertEvent(t=event.t, stage=event.stage, lasted_s=run.lasted_s, message=message))
        return alerts
