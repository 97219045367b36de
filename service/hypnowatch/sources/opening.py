"""Opens the source that a bed's settings name. Each kind is imported only when it is used."""

from hypnowatch.config.loading import BedConfig
from hypnowatch.core.signals import SourceMemory
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify, Source


def open_source(settings: BedConfig, notify: Notify, memory: SourceMemory | None = None) -> Source:
    """``memory`` is what the source of the same night had learnt before a restart."""
    source = _open_signal(settings, notify, memory)
    if not settings.lsl_markers:
        return source
    from hypnowatch.sources.lsl.markers import MarkedSource

    return MarkedSource(source, settings.lsl_markers, notify, memory)


def _open_signal(settings: BedConfig, notify: Notify, memory: SourceMemory | None) -> Source:
    if settings.lsl:
        from hypnowatch.sources.lsl.source import LslSource

        return LslSource(settings, notify, memory, prompt=bool(settings.detect))
    if settings.intellivue:
        from hypnowatch.sources.intellivue.source import IntelliVueSource

        return IntelliVueSource(settings.intellivue, waves=settings.intellivue_waves, montage=settings, notify=notify)
    if settings.csv:
        from hypnowatch.sources.csv.source import CsvSource

        return CsvSource(settings, notify, memory)
    if settings.brainflow:
        from hypnowatch.sources.brainflow.source import BrainFlowSource

        return BrainFlowSource(settings, notify, memory, prompt=bool(settings.detect))
    raise InputError(
        'A bed has no source. Give it lsl = "NAME", brainflow = "BOARD", intellivue = "ADDRESS" or csv = "FILE".'
    )
