"""What the monitor's units and technical alarms say about its waves."""

from hypnowatch.channels.intellivue_waves import Wave
from hypnowatch.sources.intellivue.attributes import MICROVOLTS, MILLIVOLTS, Inop

LEADS_OFF = 274

UNITS = {MICROVOLTS: "uV", MILLIVOLTS: "mV", 0x10C0: "ohm", 0x0F20: "mmHg"}
_EEG_MODULES = (4274, 61806)
_DISCONNECTED = {
    268: "one lead off",
    LEADS_OFF: "leads off",
    308: "sensor disconnected",
    336: "transducer disconnected",
    6256: "module unplugged",
    61844: "lead set unplugged",
}
_DEGRADED = {
    242: "equipment fault",
    6658: "impedance check",
    61782: "muscle noise",
    61784: "mains noise",
    61786: "high impedance",
    61790: "high impedances",
}


def is_subject_of(wave: Wave, inop: Inop) -> bool:
    """EEG and ECG share their alarm codes, so only the source tells whose lead is off."""
    if inop.code % 2:
        return wave.is_eeg and inop.source in _EEG_MODULES
    return inop.source in (wave.physio_id, wave.family)


def means_disconnected(inop: Inop) -> bool:
    return inop.code & ~1 in _DISCONNECTED


def explain(inop: Inop) -> str:
    meaning = (_DISCONNECTED | _DEGRADED).get(inop.code & ~1, f"technical alarm {inop.code & ~1}")
    return f"{meaning} ({inop.text!r})" if inop.text else meaning
