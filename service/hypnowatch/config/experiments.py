"""The settings of experiments that act on sleep."""

from pydantic import Field

from hypnowatch.core.actions import Stage
from hypnowatch.core.settings import Settings


class StageAlert(Settings):
    stage: Stage
    after_s: float = Field(gt=0)


class Experiment(Settings):
    markers: bool = False
    stage_alert: StageAlert | None = None
