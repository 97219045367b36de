"""The settings of a bed that listens to LSL."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from hypnowatch.channels import Montage


class StreamSettings(Montage):
    lsl: str | None = Field(None, min_length=1)
    """The name of an LSL stream."""
    lsl_host: str | None = None
    """The computer that sends it, where several send a stream of that name."""
    lsl_source_id: str | None = None
    """Its ``source_id``, where one computer sends several of that name."""
    lsl_type: str | None = None
    """Its type, where one device sends several of that name and the EEG is not the one wanted."""


class LslSettings(StreamSettings):
    lsl_extra: tuple[StreamSettings, ...] = Field((), max_length=4)
    """More streams from the same sleeper, such as EMG from a second amplifier. A bare name will do for each."""

    @property
    def lsl_streams(self) -> tuple[StreamSettings, ...]:
        return self, *self.lsl_extra

    @field_validator("lsl_extra", mode="before")
    @classmethod
    def _from_names(cls, extras: object) -> object:
        if not isinstance(extras, list | tuple):
            raise ValueError('give a list, such as ["NAME"]')
        return [{"lsl": extra} if isinstance(extra, str) else extra for extra in extras]

    @model_validator(mode="after")
    def _streams_are_named_and_differ(self) -> Self:
        streams = [(s.lsl, s.lsl_host, s.lsl_source_id, s.lsl_type) for s in self.lsl_streams]
        if self.lsl_extra and not all(name for name, *_ in streams):
            raise ValueError('lsl_extra adds to an LSL bed; give the bed and each extra stream its lsl = "NAME"')
        if len(set(streams)) < len(streams):
            raise ValueError("lsl_extra names a stream that the bed has already; name each stream once")
        return self
