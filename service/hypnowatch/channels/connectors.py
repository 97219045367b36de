"""The programs that are known to send LSL, and what each leaves unsaid or gets wrong.

Only what cannot be told from a stream's own description is here. All of it was read from source code and manuals.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hypnowatch.channels.declared import Declared
from hypnowatch.core.advice import Advised

Correction = Callable[[Sequence[Declared]], Sequence[Declared]]
_MAC_ADDRESS = re.compile(r"([\da-f]{2}[:-]){5}[\da-f]{2}", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Identity:
    """What LSL's discovery tells of a stream, before it is opened."""

    name: str
    type: str
    host: str
    source_id: str
    uid: str
    """Unique, but new with each outlet."""
    rate_hz: float
    channel_count: int
    numeric: bool


@dataclass(frozen=True)
class Connector:
    name: str
    stream_name: str | None = None
    source_id: str | None = None
    """It is known by either of these two patterns."""
    remark: str = ""
    correct: Correction = tuple
    maybe_nanovolts: bool = False
    padding: int = 0
    """It fills in for lost packets by repeating this many samples."""
    id_names_device: bool = False
    """Its ``source_id`` is the device's address or serial number, so another one means another device."""


def _unlabelled(channels: Sequence[Declared]) -> bool:
    return not any(channel.label for channel in channels)


def _openbci_gui(channels: Sequence[Declared]) -> Sequence[Declared]:
    return channels if len(channels) in (4, 8, 16) else [replace(channel, type="misc") for channel in channels]


def _muse(channels: Sequence[Declared]) -> Sequence[Declared]:
    before_athena = any(channel.label == "Right AUX" for channel in channels)
    return [replace(channel, range=(-1000.0, 1000.0)) for channel in channels] if before_athena else channels


def _in_volts(channels: Sequence[Declared]) -> Sequence[Declared]:
    return [replace(channel, unit="V") if channel.unit == "microvolts" else channel for channel in channels]


def _unicorn(channels: Sequence[Declared]) -> Sequence[Declared]:
    motion = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    labels = [*(f"EEG {n}" for n in range(1, 9)), *motion, "Battery", "Counter", "Validity"]
    if len(channels) != len(labels) or not _unlabelled(channels):
        return channels
    return [replace(channel, label=label) for channel, label in zip(channels, labels, strict=True)]


def _smarting(channels: Sequence[Declared]) -> Sequence[Declared]:
    if len(channels) != 27 or not _unlabelled(channels):
        return channels
    return [replace(channel, type="EEG" if n < 24 else "misc") for n, channel in enumerate(channels)]


UNKNOWN = Connector("an unknown connector")
UNICORN = Connector(
    "g.tec Unicorn",
    r"Unicorn.*",
    remark="its first 8 channels are taken as EEG.",
    correct=_unicorn,
    id_names_device=True,
)
CONNECTORS = (
    Connector(
        "OpenBCI GUI",
        r"obci_eeg\d.*",
        r"openbcigui",
        remark="only its time series of 4, 8 or 16 channels is EEG; its other outlets say EEG too.",
        correct=_openbci_gui,
    ),
    Connector("OpenBCI BrainFlow script", r"OpenBCIEEG.*", r"OpenBCIEEG"),
    Connector(
        "OpenBCI_LSL",
        r"openbci_eeg.*",
        r"openbci_eeg_id\d+",
        remark=Advised("it sends the same labels whatever is wired.", "Correct them under [beds.channels] if needed."),
    ),
    Connector("BlueMuse", r".+ \([\dA-Fa-f:]{12,17}\) EEG", r"LSLBridge|BlueMuse"),
    Connector("muse-lsl", r"Muse", r"Muse.+", correct=_muse, id_names_device=True),
    Connector("Mentalab explorepy", r".+_ExG"),
    Connector("BrainAmp", r"BrainAmpSeries.*"),
    Connector("LiveAmp", r"LiveAmpSN-.*"),
    Connector("actiCHamp", r"actiCHamp-.*", id_names_device=True),
    Connector(
        "ANT eego",
        r"eegoSports .*",
        r"eegoSports_.*",
        remark="it declares microvolts and sends volts, so its values are taken as volts.",
        correct=_in_volts,
    ),
    Connector(
        "BioSemi",
        r"BioSemi.*",
        remark=Advised(
            "it subtracts no reference.", "Label your electrodes and both mastoids under [beds.channels] to get one."
        ),
    ),
    UNICORN,
    Connector("g.tec g.USBamp", r"g\.USBamp.*", id_names_device=True),
    Connector("MNE-LSL player", r"MNE-LSL-Player.*", r"MNE-LSL"),
    Connector(
        "Cognionics",
        r"Cognionics.*",
        r"Cognionics_C.*",
        remark="it fills lost packets with copies of its last 4 samples, which are marked as gaps.",
        padding=4,
    ),
    Connector("Smarting", r"Android_EEG_.*", correct=_smarting),
    Connector("EmotivPRO", r"EmotivDataStream-EEG.*"),
    Connector("Neuroelectrics NIC", r".+-EEG", maybe_nanovolts=True),
    Connector("hypnowatch replay", source_id=r"hypnowatch-.*"),
)


def recognise(stream: Identity) -> Connector:
    """By ``source_id`` first, since users can often choose the name."""
    for connector in CONNECTORS:
        if connector.source_id and re.fullmatch(connector.source_id, stream.source_id):
            return connector
    for connector in CONNECTORS:
        if connector.stream_name and re.fullmatch(connector.stream_name, stream.name):
            return connector
    return UNICORN if (stream.type, stream.channel_count, stream.rate_hz) == ("Data", 17, 250) else UNKNOWN


def id_names_device(stream: Identity) -> bool:
    """Whether a stream's ``source_id`` stays with one device. Many are shared by all devices, or new at each start."""
    return recognise(stream).id_names_device or bool(_MAC_ADDRESS.search(stream.source_id))
