"""A bed's present state, as ``GET /api/v1/beds`` gives it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from hypnowatch.events import AlarmEvent, StageAlertRule, StageEvent


class LeadStatus(BaseModel):
    label: str
    role: str
    state: str
    """``ok``, ``poor``, ``flat``, ``railed``, ``floating``, ``unused``, or ``unknown`` while there is no signal."""
    cause: str | None = None
    """Why it is poor: ``sweat``, ``popping``, ``hum``, ``heartbeat``, ``bridge``, ``sender_filter``, ``impedance``."""
    advice: str | None = None
    """What is wrong and what to do, in one sentence."""
    hum_uv: float | None = None
    """The amplitude of mains hum before the notch, over the last 2 s."""


class Flow(BaseModel):
    """How samples have been arriving since the service started."""

    sample_age_s: float | None = None
    lag_s: float = 0.0
    samples: int = 0
    gaps: int = 0
    gap_s: float = 0.0


class BedStatus(BaseModel):
    name: str
    state: Literal["waiting", "live", "lost"]
    message: str | None = None
    """Why the bed is not live, or the likely common cause of its alarms."""
    standby: bool = False
    """Off duty: nothing is recorded or watched, and nobody is woken."""
    simulated: bool = False
    machine: str | None = None
    """At a station: the computer that the bed is on."""
    night: str
    started: datetime | None = None
    ended: bool = False
    sleeper: str | None = None
    lights_off: bool = False
    out_of_bed: bool = False
    stage_alerts: list[StageAlertRule] = []
    paused_s: float = 0.0
    """How much longer its alarms are silent."""
    seq: int = 0
    t: float = 0.0
    rate_hz: float | None = None
    channels: list[LeadStatus] = []
    stage: StageEvent | None = None
    """The latest stage, and only while the bed is live."""
    alarms: list[AlarmEvent] = []
    flow: Flow = Flow()


class SignalChannel(BaseModel):
    label: str
    role: str
    unit: str = "uV"


class SignalFrame(BaseModel):
    """A stretch of a bed's traces, from ``t`` on. Each has a list for each channel, with None for a missing value."""

    t: float
    rate_hz: float
    channels: list[SignalChannel]
    filtered: list[list[float | None]]
    cleaned: list[list[float | None]]


class ChannelStatus(BaseModel):
    """One way of delivering alarms. It names no address, since addresses hold secrets."""

    name: str
    failure: str | None = None
    waiting: int = 0
    failures: int = 0
    dropped: int = 0


class NightSummary(BaseModel):
    id: str
    bed: str
    started: datetime | None = None
    duration_s: float = 0.0
    sleeper: str | None = None
    ended: bool = False
    parts: int = 1
    """One more for each change of channels or rate. Each part is an EDF file of its own."""
    damage: str | None = None
