"""The settings of a bed that listens to LSL."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from hypnowatch.channels import Montage
from hypnowatch.core.settings import Settings


class StreamChoice(Settings):
    lsl: str | None = Field(None, min_length=1)
    """The name of an LSL stream."""
    lsl_host: str | None = None
    """The computer that sends it, where several send a stream of that name."""
    lsl_source_id: str | None = None
    """Its ``source_id``, where one computer sends several of that name."""
    lsl_type: str | None = None
    """Its type, where one device sends several of that name and the EEG is not the one wanted."""


class StreamSettings(StreamChoice, Montage):
    """A stream of signal, and how its channels are used."""


class LslSettings(StreamSettings):
    lsl_extra: tuple[StreamSettings, ...] = Field((), max_length=4)
    """More streams from the same sleeper, such as EMG from a second amplifier. A bare name will do for each."""
    lsl_markers: tuple[StreamChoice, ...] = Field((), max_length=8)
    """Other programs' marker streams to record, whatever the bed's source is. A bare name will do for each."""

    @property
    def lsl_streams(self) -> tuple[StreamSettings, ...]:
        return self, *self.lsl_extra

    @field_validator("lsl_extra", "lsl_markers", mode="before")
    @classmethod
    def _from_names(cls, streams: object) -> object:
        if not isinstance(streams, list | tuple):
            raise ValueError('give a list, such as ["NAME"]')
        return [{"lsl": stream} if isinstance(stream, str) else stream for stream in streams]

    @field_validator("lsl_markers")
    @classmethod
    def _are_named_once(cls, streams: tuple[StreamChoice, ...]) -> tuple[StreamChoice, ...]:
        if not all(stream.lsl for stream in streams):
            raise ValueError('give each stream its lsl = "NAME"')
        if any(streams.count(stream) > 1 for stream in streams):
            raise ValueError("name each stream once")
        return streams

    @model_validator(mode="after")
    def _streams_are_named_and_differ(self) -> Self:
        streams = [(s.lsl, s.lsl_host, s.lsl_source_id, s.lsl_type) for s in self.lsl_streams]
        if self.lsl_extra and not all(name for name, *_ in streams):
            raise ValueError('lsl_extra adds to an LSL bed; give the bed and each extra stream its lsl = "NAME"')
        if len(set(streams)) < len(streams):
            raise ValueError("lsl_extra names a stream that the bed has already; name each stream once")
        return self
