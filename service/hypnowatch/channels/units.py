"""The standard spelling of a unit, as EDF's eight characters and other programs need it."""

from hypnowatch.channels.declared import is_blank, uv_per_unit

_VOLTAGES = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}
_SPELLINGS = {
    "%": ("percent", "percentage", "per cent"),
    "bpm": ("beats per minute", "beats/min", "beats/minute"),
    "degC": ("°c", "celsius", "degrees celsius", "degree celsius", "deg c"),
    "deg": ("°", "degree", "degrees"),
    "deg/s": ("°/s", "degrees/s", "degrees per second", "dps"),
    "m/s^2": ("m/s²", "m/s2", "meters per second squared"),
    "cmH2O": ("cm h2o", "cmh2o", "cmh₂o"),
    "L/min": ("l/min", "liters per minute", "litres per minute"),
    "uS": ("microsiemens",),
    "Ohm": ("ω", "ohm", "ohms"),
    "kOhm": ("kω", "kohm", "kohms", "kiloohms"),
    "s": ("second", "seconds"),
    "ms": ("millisecond", "milliseconds"),
    "": ("unitless", "dimensionless", "arbitrary", "arbitrary units"),
}
_STANDARD = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}


def standard_unit(unit: str) -> str:
    """A unit that is not known stays as its source wrote it."""
    if is_blank(unit):
        return ""
    if microvolts := uv_per_unit(unit):
        return _VOLTAGES[microvolts]
    return _STANDARD.get(unit.strip().lower(), unit.strip())
