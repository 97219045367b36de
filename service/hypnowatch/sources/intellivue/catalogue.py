"""The waves that can be asked for, and what the monitor's technical alarms say about them."""

from typing import NamedTuple

from hypnowatch.sources.intellivue.attributes import MICROVOLTS, MILLIVOLTS, Inop

EEG, _ECG = 0x592C, 0x0100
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


class Wave(NamedTuple):
    name: str
    label: int
    physio_id: int
    family: int
    """The physio id under which the alarms of its whole measurement come."""

    @property
    def is_eeg(self) -> bool:
        return self.family == EEG

    def is_subject_of(self, inop: Inop) -> bool:
        """EEG and ECG share their alarm codes, so only the source tells whose lead is off."""
        if inop.code % 2:
            return self.is_eeg and inop.source in _EEG_MODULES
        return inop.source in (self.physio_id, self.family)


WAVES = {
    wave.name: wave
    for wave in (
        Wave("EEG1", 0x800F5401, EEG, EEG),
        Wave("EEG2", 0x800F5402, EEG, EEG),
        Wave("EEG3", 0x800F5432, EEG, EEG),
        Wave("EEG4", 0x800F5434, EEG, EEG),
        Wave("EEG", 0x0002592C, EEG, EEG),
        Wave("EEG L", 0x0002F845, 0xF845, EEG),
        Wave("EEG R", 0x0002F846, 0xF846, EEG),
        Wave("ECG I", 0x00020101, 0x0101, _ECG),
        Wave("ECG II", 0x00020102, 0x0102, _ECG),
        Wave("ECG III", 0x0002013D, 0x013D, _ECG),
        Wave("Pleth", 0x00024BB4, 0x4BB4, 0x4BB4),
        Wave("Resp", 0x00025000, 0x5000, 0x5000),
    )
}


def means_disconnected(inop: Inop) -> bool:
    return inop.code & ~1 in _DISCONNECTED


def explain(inop: Inop) -> str:
    meaning = (_DISCONNECTED | _DEGRADED).get(inop.code & ~1, f"technical alarm {inop.code & ~1}")
    return f"{meaning} ({inop.text!r})" if inop.text else meaning
