"""The settings that choose a bed's source."""

from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify, Source
from hypnowatch.sources.lsl_settings import LslSettings


class SourceSettings(LslSettings):
    """A bed without a source is valid until it is opened: its other settings can still be applied to a file."""

    @property
    def source_name(self) -> str:
        """What a bed is called unless it is given a name."""
        return self.lsl or "bed"

    def open_source(self, notify: Notify) -> Source:
        if self.lsl:
            return self.open_lsl(notify)
        raise InputError('A bed has no source. Give it one, such as lsl = "NAME".')
