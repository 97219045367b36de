"""Runs the slow wave and spindle detectors on the raw signal, and lets them trigger only in undisturbed sleep."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from hypnowatch.core.detection import Detection, DetectorName
from hypnowatch.core.signalpath import SignalPath
from hypnowatch.core.signals import listing
from hypnowatch.events import ShamEvent, SlowWaveEvent, SpindleEvent, StageEvent, TriggerEvent
from hypnowatch_dsp.arousal import ArousalGate
from hypnowatch_dsp.arrays import Flags, Floats
from hypnowatch_dsp.frames import Framer
from hypnowatch_dsp.slowwaves import SlowWaveDetector
from hypnowatch_dsp.spindles import SpindleDetector
from hypnowatch_models.electrodes import is_posterior, scalp_sites
from hypnowatch_models.screening import screen
from hypnowatch_models.staging import Epoch

STAGES = ("N2", "N3")
MIN_PROBABILITY = 0.95
"""Of those stages together, in the latest epoch."""
_PREFERRED_SITES: dict[DetectorName, tuple[str, ...]] = {
    "slow_wave": ("FZ", "F4", "F3", "CZ", "C4", "C3"),
    "spindle": ("C4", "C3", "CZ", "F4", "F3", "FZ"),
}


class TriggerWatch:
    """Whatever decides whether a trigger may come must change only after ``advance`` has reached that position."""

    def __init__(self, path: SignalPath, settings: Detection) -> None:
        self.notices: list[str] = []
        self._path = path
        self._position = path.raw.end
        self.bad_signals: Collection[str] = ()
        """The labels of those that are not to trigger for now."""
        self._in_sleep: set[str] = set()
        """The labels of the signals that held N2 or N3 in the latest epoch."""
        self._lsl_origin_s: float | None = None
        layout = path.layout
        self._columns = {signal.label: n for n, signal in enumerate(layout.signals) if layout.role(signal) == "eeg"}
        detectors: dict[str, list[DetectorName]] = {}
        for name in dict.fromkeys(settings.detect):
            wanted = settings.slow_wave.channel if name == "slow_wave" else settings.spindle.channel
            if label := self._choose(name, wanted, list(self._columns)):
                detectors.setdefault(label, []).append(name)
        self._detectors = {label: _SignalDetectors(path, label, settings, on) for label, on in detectors.items()}

    def note_stage(self, stage: StageEvent, epoch: Epoch) -> None:
        probabilities = stage.probabilities or {stage.stage: 1.0}
        is_likely = sum(probabilities.get(name, 0.0) for name in STAGES) >= MIN_PROBABILITY
        self._in_sleep.clear()
        if stage.stage in STAGES and is_likely:
            # The stage may rest on other leads, so it does not show that these hold EEG.
            own = {label: signal for label, signal in epoch.eeg.items() if label in self._detectors}
            self._in_sleep.update(screen(replace(epoch, eeg=own)).densities)

    def note_clock(self, lsl_end_s: float | None, count: int) -> None:
        """The next ``count`` samples end at this time on the LSL clock."""
        end_s = (self._path.raw.end + count) / self._path.layout.rate_hz
        self._lsl_origin_s = None if lsl_end_s is None else lsl_end_s - end_s

    def advance(self, position: int) -> list[TriggerEvent]:
        """The triggers that the samples up to ``position`` give."""
        if position <= self._position:
            return []
        signals_uv = self._path.derive(self._path.raw.read(self._position, position))
        self._position = position
        triggers: list[TriggerEvent] = []
        for label, detectors in self._detectors.items():
            column = self._columns[label]
            is_armed = label in self._in_sleep and label not in self.bad_signals
            triggers += detectors.process(signals_uv[:, column : column + 1].copy(), is_armed=is_armed)
        triggers.sort(key=lambda trigger: trigger.t)
        return [self._stamped(trigger) for trigger in triggers]

    def _stamped(self, trigger: TriggerEvent) -> TriggerEvent:
        if self._lsl_origin_s is None:
            return trigger
        return trigger.model_copy(update={"lsl_time": round(self._lsl_origin_s + trigger.at_s, 4)})

    def _choose(self, name: DetectorName, wanted: str | None, labels: list[str]) -> str | None:
        label = wanted or min(labels, key=lambda label: _rank(label, _PREFERRED_SITES[name]))
        what = name.replace("_", " ")
        if label not in labels:
            self.notices.append(
                f"The {what} detector is off: there is no EEG signal {label!r}. "
                f"Its channel must be one of {listing(labels)}."
            )
            return None
        self.notices.append(f"The {what} detector reads {label}.")
        return label


def _rank(label: str, preferred: Sequence[str]) -> tuple[int, bool]:
    site = next(iter(scalp_sites(label)), "")
    return preferred.index(site) if site in preferred else len(preferred), is_posterior(label)


class _SignalDetectors:
    """The detectors of one signal, which share its frames and its arousal gate."""

    def __init__(self, path: SignalPath, label: str, settings: Detection, names: Collection[DetectorName]) -> None:
        self._label = label
        self._settings = settings
        self._rate_hz = path.layout.rate_hz
        self._start = path.raw.end
        self._framer = Framer(self._rate_hz)
        self._gate = ArousalGate()
        self._spindles = SpindleDetector() if "spindle" in names else None
        self._slow_waves = self._slow_wave_detector() if "slow_wave" in names else None

    def process(self, samples_uv: Floats, *, is_armed: bool) -> list[TriggerEvent]:
        frames = self._framer.process(samples_uv)
        if not len(frames):
            return []
        allowed = self._gate.undisturbed(frames)
        if not is_armed:
            allowed[:] = False
        return [self._real_or_sham(trigger) for trigger in self._detect(frames, allowed)]

    def _detect(self, frames: Floats, allowed: Flags) -> list[SlowWaveEvent | SpindleEvent]:
        triggers: list[SlowWaveEvent | SpindleEvent] = []
        if self._slow_waves:
            for wave in self._slow_waves.process(frames, allowed):
                t = (self._start + wave.end) / self._rate_hz
                # Rounded up, so that it is still the whole lead time after a `t` that has been rounded.
                at_s = round(t + wave.ahead_s + 0.001, 3)
                amplitude_uv = round(wave.amplitude_uv, 1)
                triggers.append(SlowWaveEvent(t=t, channel=self._label, at_s=at_s, amplitude_uv=amplitude_uv))
        if self._spindles:
            for spindle in self._spindles.process(frames, allowed):
                t = (self._start + spindle.end) / self._rate_hz
                triggers.append(SpindleEvent(t=t, channel=self._label, at_s=round(t - spindle.ago_s, 3)))
        return triggers

    def _real_or_sham(self, trigger: SlowWaveEvent | SpindleEvent) -> TriggerEvent:
        if self._settings.is_sham(trigger.t):
            return ShamEvent(t=trigger.t, channel=trigger.channel, at_s=trigger.at_s, detector=trigger.type)
        return trigger

    def _slow_wave_detector(self) -> SlowWaveDetector:
        settings = self._settings.slow_wave
        return SlowWaveDetector(
            self._rate_hz,
            phase_deg=settings.phase_deg + 180 if settings.polarity == "inverted" else settings.phase_deg,
            lead_s=settings.lead_s,
            min_amplitude_uv=settings.min_amplitude_uv,
            min_prominence=settings.min_prominence,
            min_interval_s=settings.min_interval_s,
        )
