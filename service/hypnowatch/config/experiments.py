"""The settings of experiments that act on sleep."""

from pydantic import field_validator

from hypnowatch.core.actions import StageAlertList
from hypnowatch.core.settings import Settings


class Experiment(Settings):
    markers: bool = False
    stage_alert: StageAlertList = ()

    @field_validator("stage_alert", mode="before")
    @classmethod
    def _one_or_several(cls, alerts: object) -> object:
        if alerts is None:
            return ()
        return alerts if isinstance(alerts, list | tuple) else (alerts,)
