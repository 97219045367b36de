"""The waves that an IntelliVue can be asked for."""

from typing import NamedTuple

EEG = 0x592C
_ECG = 0x0100


class Wave(NamedTuple):
    name: str
    label: int
    physio_id: int
    family: int
    """The physio id under which the alarms of its whole measurement come."""

    @property
    def is_eeg(self) -> bool:
        return self.family == EEG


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
