"""The waves that an IntelliVue can be asked for."""

from enum import Enum, auto
from typing import NamedTuple

EEG = 0x592C
_ECG = 0x0100


class MonitorModule(Enum):
    """The part of the monitor that measures a wave."""

    EEG = auto()
    BIS = auto()
    OTHER = auto()


class Wave(NamedTuple):
    name: str
    label: int
    physio_id: int
    family: int
    """The physio id under which the alarms of its whole measurement come."""
    module: MonitorModule = MonitorModule.OTHER
    old_label: int | None = None
    """Older software sends it under this label, with the physio id of its family."""

    @property
    def is_eeg(self) -> bool:
        return self.family == EEG

    @property
    def labels(self) -> tuple[int, ...]:
        return (self.label, self.old_label) if self.old_label else (self.label,)

    @property
    def physio_ids(self) -> tuple[int, ...]:
        return (self.physio_id, self.family) if self.old_label else (self.physio_id,)


WAVES = {
    wave.name: wave
    for wave in (
        Wave("EEG1", 0x800F5401, EEG, EEG, MonitorModule.EEG),
        Wave("EEG2", 0x800F5402, EEG, EEG, MonitorModule.EEG),
        Wave("EEG3", 0x800F5432, EEG, EEG, MonitorModule.EEG),
        Wave("EEG4", 0x800F5434, EEG, EEG, MonitorModule.EEG),
        Wave("EEG", 0x0002592C, EEG, EEG, MonitorModule.BIS),
        Wave("EEG L", 0x0002F845, 0xF845, EEG, MonitorModule.BIS, old_label=0x040107F0),
        Wave("EEG R", 0x0002F846, 0xF846, EEG, MonitorModule.BIS, old_label=0x0401082C),
        Wave("ECG I", 0x00020101, 0x0101, _ECG),
        Wave("ECG II", 0x00020102, 0x0102, _ECG),
        Wave("ECG III", 0x0002013D, 0x013D, _ECG),
        Wave("Pleth", 0x00024BB4, 0x4BB4, 0x4BB4),
        Wave("Resp", 0x00025000, 0x5000, 0x5000),
    )
}
