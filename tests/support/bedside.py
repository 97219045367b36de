"""A real bed with its real recorder, fed by hand in this process."""

from pydantic import TypeAdapter

from hypnowatch.config.loading import Config
from hypnowatch.core.actions import Action
from hypnowatch.core.signals import Chunk
from hypnowatch.events import parse_event
from hypnowatch.live.bed import Bed
from hypnowatch.live.bus import EventBus
from hypnowatch.live.jobs import JobRunner
from hypnowatch.store.folder import DataFolder
from tests.support.processes import until
from tests.support.signals import LAYOUT


class Bedside:
    def __init__(self, data_dir, *, bed=None, has_kernels=lambda: True, source=None, **settings):
        config = Config(beds=[{"lsl": "never opened", "name": "Bed 1", **(bed or {})}], **settings)
        self.folder, self.bus, self._published = DataFolder(data_dir), EventBus(), []
        self._listening = self.bus.listening(lambda _, text: self._published.append(parse_event(text)))
        self._listening.__enter__()
        options = {"has_kernels": has_kernels} | ({"open_source": lambda *_: source} if source else {})
        self.bed = Bed(config.beds[0], config, self.folder, self.bus, spool_bytes=10**8, **options)
        self._writer = JobRunner("recorder").start(self.bed.recorder.step)
        self.bed.recorder.wake = self._writer.wake

    def feed(self, samples, layout=LAYOUT, **chunk):
        self.bed.take(Chunk(layout, samples, **chunk))

    def act(self, action, by=None, **fields):
        self.bed.act(TypeAdapter(Action).validate_python({"action": action, **fields}), by)

    def events(self, kind=None):
        """All that has been published, once the recorder has caught up."""
        state = self.bed.night.state
        until(
            lambda: (
                not state.seq
                or (self.bus.log("Bed 1").state.night, self.bus.log("Bed 1").state.seq) == (state.night, state.seq)
            )
        )
        return [event for event in self._published if kind in (None, event.type)]

    def stop(self):
        """Return the ids of the bed's nights."""
        self.bed.recorder.stop()
        self._writer.done.wait()
        self.bed.release()
        return self.folder.ids(self.bed.name)
