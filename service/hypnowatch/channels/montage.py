"""What the user says of a source's channels."""

from pydantic import Field, field_validator

from hypnowatch.channels.declared import uv_per_unit
from hypnowatch.core.settings import Settings
from hypnowatch.core.signals import MAX_CHANNELS, Role

EVERY_CHANNEL = "*"


class Override(Settings):
    """What the user says of one channel, in place of what its source says."""

    role: Role | None = None
    unit: str | None = None
    scale: float | None = Field(None, gt=0)
    """How many units one count is."""
    label: str | None = Field(None, min_length=1, max_length=80)

    @field_validator("unit")
    @classmethod
    def _is_voltage(cls, unit: str | None) -> str | None:
        if unit is not None and uv_per_unit(unit) is None:
            raise ValueError("choose V, mV, uV or nV")
        return unit


class Montage(Settings):
    """What the user says of all the channels of a source."""

    channels: dict[str, Override] = {}
    """By label, or by position counted from 1. ``*`` gives the unit and scale of all, and the role of the unlisted."""
    derivations: tuple[str, ...] | None = Field(None, max_length=MAX_CHANNELS)
    """Such as ``C4-M1``. They replace the default ones of their roles. An empty list leaves each lead as it is."""
    reference: str | None = Field(None, min_length=1, max_length=80)
    """The electrode that the amplifier records against. If it is sent as a channel, it is all zeros."""

    @field_validator("channels")
    @classmethod
    def _labels_one_at_a_time(cls, channels: dict[str, Override]) -> dict[str, Override]:
        if channels.get(EVERY_CHANNEL, Override()).label:
            raise ValueError(f'"{EVERY_CHANNEL}" stands for every channel, so it cannot have a label')
        return channels

    def override(self, key: str) -> Override:
        every = self.channels.get(EVERY_CHANNEL, Override())
        own = self.channels.get(key)
        if own is None:
            return every
        return own.model_copy(update={"unit": own.unit or every.unit, "scale": own.scale or every.scale})
