"""The sensors of a polysomnogram other than the EEG, the eyes and the chin, by the labels that systems give them."""

import re
from functools import lru_cache

from hypnowatch.core.signals import Sensor
from hypnowatch_models.electrodes import words

# Each pattern is matched against whole words in upper case, and the first match wins:
# "ECG Imp" is the device's own measurement, "Nasal Pressure" is airflow, and "Pulse Wave" is not the pulse rate.
_PATTERNS: tuple[tuple[Sensor, str], ...] = (
    ("device", r"\w*(COUNTER|TRIG|MARKER|TIMESTAMP)\w*|COUNT|INDEX|TICK\w*|CRC\d*|STI|PHOTIC|GND|GROUND|VREF|VOLTAGE"),
    ("device", r"(AUX|BATT|STATUS|STIM|EVENT|TIME|CLOCK|PACKET|SAMPLE|INTERPOL|VALID|QUALITY|IMP|ANNOTATION)\w*"),
    ("device", r"CQ|EQ|HSI|POW|RSSI|OXSTAT\w*|(DELTA|THETA|ALPHA|BETA|GAMMA) \w*[A-Z]\w*|RESP\w* RATE|PTT"),
    ("pleth", r"PPG\w*|\w*PLETH\w*|BVP|PULSE ?WAVE\w*"),
    ("pulse", r"D?HR|PR|BPM|PULSE?\w*|H(EART)? ?RATE|H R"),
    ("ecg", r"E[CK]G\w*"),
    ("spo2", r"S[AP]?O2\w*|O?SAT|SATURATION|O2SAT|OXIMET\w*|OXYGEN"),
    ("co2", r"(ET|TC)?P?CO2\w*|CAPNO\w*"),
    ("snore", r"SNOR\w*|MIC|MIKRO\w*|MICROPHONE?|SOUND|AUDIO|SCHNARCH\w*|RONFL\w*"),
    ("airflow", r"\w*FLOW\w*|\w*NASAL\w*|NAS ?PRES\w*|ORAL|AIR|THERM(IST\w*|O|OCOUPLE)?\d?|PTAF|CANNULA\w*|NAF|NAF2P"),
    ("pressure", r"(BI|[ACEIV])?PAP|C?PRESS?|PRESSURE|PES|PMASK|LEAK\w*"),
    ("effort", r"THO|THOR(A\w*)?|ABD|ABDO\w*|CHEST|RIB ?CAGE|RIP|X?SUM|EFFORT|BELT|RESP\w*|INDUCTANCE"),
    ("position", r"B?POS|POSITION|POSTURE|POSANGLE|BODYPOS\w*|LAGE"),
    ("leg", r"[LR]?LEG[LRS\d]?|[LR]AT\d?|[LR]?TIB[LR\d]?|TIBIAL\w*|PLM[LR\d]?|JAMBE|BEIN"),
    ("motion", r"(ACC|GYRO|MAGNETO|ACTIV|ACTIGRAPH|MOVE)\w*|MAG[XYZ]?|MOT|MOTION|[XYZ] AXIS|ELEVATION"),
    ("temperature", r"TEMP\d*|TEMPERAT\w*"),
    ("skin", r"GSR\w*|EDA"),
    ("light", r"LIGHTS?|LUX"),
)
_SENSORS = tuple((sensor, re.compile(rf"\b(?:{pattern})\b")) for sensor, pattern in _PATTERNS)


@lru_cache(maxsize=4096)
def sensor_of(label: str) -> Sensor | None:
    """What a channel measures, or None if its label names the EEG, the eyes, the chin or nothing known."""
    text = " ".join(words(label))
    return next((sensor for sensor, pattern in _SENSORS if pattern.search(text)), None)
