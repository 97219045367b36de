"""The settings of the slow wave and spindle detectors."""

from typing import Literal

from pydantic import Field

from hypnowatch.core.settings import Settings

DetectorName = Literal["slow_wave", "spindle"]


class SlowWaveSettings(Settings):
    channel: str | None = None
    """The label of an EEG signal. By default a frontal one, or else a central one."""
    polarity: Literal["normal", "inverted"] = "normal"
    """Normally the up-state is positive, as it is on the scalp against a mastoid."""
    phase_deg: float = Field(0.0, ge=-180, le=180)
    """0 is the peak of the up-state, -90 the rise before it, and 180 the trough."""
    lead_s: float = Field(0.05, ge=0.05, le=0.5)
    """The least time from a trigger to the target phase."""
    min_amplitude_uv: float = Field(30.0, ge=0, le=1000)
    """From trough to peak, in the 0.5-2 Hz band."""
    min_prominence: float = Field(1.35, ge=0, le=5)
    """In multiples of the rms amplitude over the last minute. The phase of a wave that stands out is more certain."""
    min_interval_s: float = Field(0.5, ge=0.25, le=3600)


class SpindleSettings(Settings):
    channel: str | None = None
    """The label of an EEG signal. By default a central one."""


class ShamBlocks(Settings):
    """From the start of the night, triggers are real for ``on_s``, then sham for ``off_s``, and so on."""

    on_s: float = Field(ge=0)
    off_s: float = Field(gt=0)


class Detection(Settings):
    detect: tuple[DetectorName, ...] = ()
    slow_wave: SlowWaveSettings = SlowWaveSettings()
    spindle: SpindleSettings = SpindleSettings()
    sham: ShamBlocks | bool = False
    """``true`` makes every trigger a sham."""

    def is_sham(self, t: float) -> bool:
        if isinstance(self.sham, bool):
            return self.sham
        return t % (self.sham.on_s + self.sham.off_s) >= self.sham.on_s
