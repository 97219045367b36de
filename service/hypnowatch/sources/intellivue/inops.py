"""What the monitor's technical alarms (INOPs) say about the electrodes, and which waves each is about."""

from collections.abc import Collection
from enum import IntEnum

from hypnowatch.channels.intellivue_waves import WAVES, MonitorModule, Wave
from hypnowatch.sources.intellivue.attributes import Inop

EEG_CHANNEL_CLASSES = {61916: WAVES["EEG1"], 61917: WAVES["EEG2"]}
EEG_MODULE_CLASS = 4274
BIS_PHYSIO_ID = 0xF04E
BIS_ENGINE_CLASS = 61806
BIS_ELECTRODE_CLASS = 61902


class InopCode(IntEnum):
    """One is added to the code if the alarm's source is an object class and not a physio id."""

    CABLE_DISCONNECTED = 22
    EQUIPMENT_FAULT = 242
    ONE_LEAD_OFF = 268
    LEADS_OFF = 274
    SENSOR_DISCONNECTED = 308
    TRANSDUCER_DISCONNECTED = 336
    MODULE_UNPLUGGED = 6256
    IMPEDANCE_CHECK = 6658
    MUSCLE_NOISE = 61782
    MAINS_NOISE = 61784
    HIGH_IMPEDANCE = 61786
    HIGH_IMPEDANCES = 61790
    LEAD_SET_UNPLUGGED = 61844


_MEANINGS = {code.value: code.name.lower().replace("_", " ") for code in InopCode}
_DISCONNECTIONS = {
    InopCode.CABLE_DISCONNECTED,
    InopCode.ONE_LEAD_OFF,
    InopCode.LEADS_OFF,
    InopCode.SENSOR_DISCONNECTED,
    InopCode.TRANSDUCER_DISCONNECTED,
    InopCode.MODULE_UNPLUGGED,
    InopCode.LEAD_SET_UNPLUGGED,
}


def means_disconnected(inop: Inop) -> bool:
    return _event(inop) in _DISCONNECTIONS


def means_high_impedance(inop: Inop) -> bool:
    return _event(inop) in (InopCode.HIGH_IMPEDANCE, InopCode.HIGH_IMPEDANCES)


def explain(inop: Inop) -> str:
    meaning = _MEANINGS.get(_event(inop), f"technical alarm {_event(inop)}")
    return f"{meaning} ({inop.text!r})" if inop.text else meaning


def module_of(inop: Inop) -> MonitorModule:
    """All measurements share their alarm codes, so only the source shows whose lead is off."""
    if not _source_is_class(inop):
        return MonitorModule.BIS if inop.source == BIS_PHYSIO_ID else MonitorModule.OTHER
    if inop.source in (BIS_ENGINE_CLASS, BIS_ELECTRODE_CLASS):
        return MonitorModule.BIS
    is_eeg = inop.source == EEG_MODULE_CLASS or inop.source in EEG_CHANNEL_CLASSES
    return MonitorModule.EEG if is_eeg else MonitorModule.OTHER


def waves_concerned(inop: Inop, arriving: Collection[Wave]) -> set[Wave]:
    """A fault of one module says nothing about the waves of another."""
    module = module_of(inop)
    if module is MonitorModule.OTHER:
        physio_id = None if _source_is_class(inop) else inop.source
        return {wave for wave in arriving if physio_id in (wave.physio_id, wave.family)}
    of_module = {wave for wave in arriving if wave.module is module}
    if module is MonitorModule.EEG and not of_module:
        return {wave for wave in arriving if wave.name == "EEG"}  # the plain label may be of either module
    channel = EEG_CHANNEL_CLASSES.get(inop.source)
    return of_module & {channel} if channel else of_module


def _source_is_class(inop: Inop) -> bool:
    return bool(inop.code & 1)


def _event(inop: Inop) -> int:
    return inop.code & ~1
