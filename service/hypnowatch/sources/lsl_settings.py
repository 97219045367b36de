"""The settings of a bed that listens to LSL."""

from pydantic import Field

from hypnowatch.channels import Montage
from hypnowatch.sources.base import Notify, Source


class LslSettings(Montage):
    lsl: str | None = Field(None, min_length=1)
    """The name of an LSL stream."""
    lsl_host: str | None = None
    """The computer that sends it, where several send a stream of that name."""

    def open_lsl(self, notify: Notify) -> Source:
        from hypnowatch.sources.lsl import LslSource

        return LslSource(self.lsl or "", host=self.lsl_host, montage=self, notify=notify)
