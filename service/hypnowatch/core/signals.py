"""What every source hands to the monitor: chunks of samples, and the layout that says what their columns are."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from hypnowatch.core.advice import Advised
from hypnowatch.errors import InputError
from hypnowatch_dsp.arrays import Floats

Role = Literal["eeg", "eog", "emg", "other"]
Sensor = Literal[
    "ecg",
    "airflow",
    "effort",  # a belt round the chest or the abdomen
    "snore",
    "pressure",  # of a CPAP machine, or in the oesophagus
    "co2",
    "spo2",
    "pleth",  # the pulse wave
    "pulse",  # the pulse rate
    "position",
    "motion",
    "leg",
    "temperature",
    "skin",  # its conductance
    "light",
    "device",  # the device's own data: counters, triggers, battery, contact quality
]
SourceMemory = Mapping[str, Any]
"""What a source must still know after a restart, such as which device is the sleeper's. Its values are plain JSON."""

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 20_000.0
MAX_CHANNELS = 1024
MAX_VALUES_PER_S = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Channel:
    label: str
    role: Role
    unit: str = "uV"
    """Of its samples. Only a channel with the role ``other`` can have another."""
    range_uv: tuple[float, float] | None = None
    """The input range that the source declares."""
    sensor: Sensor | None = field(default=None, compare=False)
    """What it measures, unless that is the EEG, the eyes, the chin or unknown. Older nights do not store it."""


@dataclass(frozen=True, kw_only=True)
class Derivation:
    """A signal to clean, stage and show: one channel, minus another if it needs a reference."""

    label: str
    active: int
    reference: int | None = None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Channels that can be monitored, at one rate."""

    rate_hz: float
    channels: tuple[Channel, ...]
    derivations: tuple[Derivation, ...] = ()
    """If there are none, each lead is used as it is."""

    def __post_init__(self) -> None:
        labels = [channel.label for channel in self.channels]
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"The rate is {self.rate_hz:g} Hz; record at {MIN_RATE_HZ:g} Hz or more, and {MAX_RATE_HZ:g} at most."
            )
        if len(labels) > MAX_CHANNELS or len(labels) * self.rate_hz > MAX_VALUES_PER_S:
            raise InputError(
                f"There are {len(labels)} channels at {self.rate_hz:g} Hz; send at most {MAX_CHANNELS} channels "
                f"and {MAX_VALUES_PER_S:,} values a second."
            )
        if repeated := sorted({label for label in labels if labels.count(label) > 1}):
            raise InputError(f"Several channels are labelled {listing(repeated)}; give each a label of its own.")
        if not any(self.role(signal) == "eeg" for signal in self.signals):
            raise InputError(
                Advised(
                    f"There is no EEG among the channels {listing(labels)}.",
                    "If one of them is EEG, say so in the configuration file, "
                    'under [beds.channels]: "LABEL" = { role = "eeg" }.',
                )
            )

    @cached_property
    def leads(self) -> tuple[int, ...]:
        """The columns of the EEG, EOG and EMG channels, whose electrodes are watched."""
        return tuple(column for column, channel in enumerate(self.channels) if channel.role != "other")

    @cached_property
    def signals(self) -> tuple[Derivation, ...]:
        return self.derivations or tuple(Derivation(label=self.channels[n].label, active=n) for n in self.leads)

    def role(self, signal: Derivation) -> Role:
        return self.channels[signal.active].role


class Marker(NamedTuple):
    """Another program's marker, handed on with a chunk."""

    text: str
    stream: str
    after_end_s: float
    """Its place, counted from the end of the chunk. It is negative unless the signal has stopped."""


@dataclass(frozen=True, slots=True)
class Chunk:
    layout: Layout
    samples: Floats
    """(samples, channels), in microvolts for every lead."""
    gap_s: float = 0.0
    """How much is missing between the previous chunk and this one."""
    wrong_rate_hz: float | None = None
    """The measured rate, while it contradicts the layout's."""
    leads_off: frozenset[str] = frozenset()
    """The labels of leads that the device itself reports as off."""
    leads_poor: frozenset[str] = frozenset()
    """The labels of leads for which the device itself reports a high impedance."""
    stamp_s: float | None = None
    """Where it ends on the sender's own clock, if there is one. It measures the gap across a restart of ours."""
    lsl_end_s: float | None = None
    """Where it ends on this computer's LSL clock. Known only for a bed with triggers that reads or writes LSL."""
    real_time: bool = False
    """The sender is known to keep real time, so its stamps cannot get ahead of the wall clock."""
    simulated: bool = False
    """The device itself says that this is test or demonstration data."""
    source_memory: SourceMemory | None = None
    """All that the source has learnt so far. It is the same object from chunk to chunk until more is learnt."""
    markers: tuple[Marker, ...] = ()


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, quoted, and cut short if there are many."""
    quoted = [repr(name) for name in names]
    shown = ", ".join(quoted[:most])
    return f"{shown} and {len(quoted) - most} more" if len(quoted) > most else shown
