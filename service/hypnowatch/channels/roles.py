"""Which channels are EEG, EOG and EMG. Labels count before types: senders type their counters ``EEG`` too."""

import re
from collections.abc import Sequence

from hypnowatch.channels.declared import Declared, is_blank, uv_per_unit
from hypnowatch.core.signals import Role
from hypnowatch_models.electrodes import numbered_by_cap, scalp_sites, words

_NO_LEAD = re.compile(
    r".*(COUNTER|TRIG|MARKER|TIMESTAMP).*"
    r"|(ACC|GYRO|AUX|BATT|STATUS|STIM|EVENT|TIME|CLOCK|PACKET|SAMPLE|INTERPOL|VALID|QUALITY|IMP).*"
    r"|(E[CK]G|RESP|PPG|PLETH|PULSE|S[AP]O2|GSR|AIRFLOW|THORA|ABDO|SNOR|TEMPERAT).*"
    r"|STI|COUNT|INDEX|TEMP\d*|MAG[XYZ]?|EDA|FLOW|CHEST|GND|GROUND|VREF"
)
_EOG = re.compile(r"[HVLRIS]?EOG.*|[LR]OC|E[12]|(LEFT|RIGHT)?EYE")
_EMG = re.compile(r"[LR]?EMG.*|[LR]?CHIN.*|(SUB)?MENT(AL|ALIS)|[LR]?LEG[LR\d]?")
_NOX_CHIN = ("1-F", "2-F")
_EEG = re.compile(r"EEG\d*|M[12]")
_SOCKET = re.compile(r"EXG?\d*")
_DELIBERATE_TYPES: dict[str, Role] = {"eog": "eog", "emg": "emg", "ecg": "other", "stim": "other"}
"""No sender gives these by default, so they count even against a label."""


def guess_role(channel: Declared) -> Role:
    """The role of a channel that is seen alone."""
    return _stated_role(channel) or ("eeg" if _is_socket(channel) or _type(channel) == "eeg" else "other")


def guess_roles(channels: Sequence[Declared]) -> list[Role]:
    """The roles of channels that come together, which tell something about each other."""
    cap = numbered_by_cap([channel.label for channel in channels])
    stated = [_stated_role(channel, on_cap=channel.label in cap) for channel in channels]
    roles = [role or guess_role(channel) for role, channel in zip(stated, channels, strict=True)]
    vague = [
        role is None and (_is_socket(channel) or not channel.label.strip())
        for role, channel in zip(stated, channels, strict=True)
    ]
    if not any(role == "eeg" and not is_vague for role, is_vague in zip(roles, vague, strict=True)):
        return roles
    # Beside labelled EEG, a spare socket or a channel without a label could be anything, or not wired at all.
    return ["other" if is_vague else role for role, is_vague in zip(roles, vague, strict=True)]


def is_explained(channel: Declared) -> bool:
    """Whether its label or type says that it is no lead, so that leaving it out needs no mention."""
    return _has_word(channel, _NO_LEAD) or (
        _stated_role(Declared(label=channel.label, type=channel.type)) in (None, "other")
        and not _is_socket(channel)
        and _type(channel) != "eeg"
    )


def _stated_role(channel: Declared, *, on_cap: bool = False) -> Role | None:
    if (uv_per_unit(channel.unit) is None and not is_blank(channel.unit)) or _has_word(channel, _NO_LEAD):
        return "other"
    if _has_word(channel, _EOG) and not on_cap:
        return "eog"
    if _has_word(channel, _EMG) or channel.label.strip() in _NOX_CHIN:
        return "emg"
    if role := _DELIBERATE_TYPES.get(_type(channel)):
        return role
    if on_cap or _has_word(channel, _EEG) or scalp_sites(channel.label):
        return "eeg"
    return "other" if words(channel.label) == ("REF",) else None


def _is_socket(channel: Declared) -> bool:
    return _type(channel) == "exg" or _has_word(channel, _SOCKET)


def _has_word(channel: Declared, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(word) for word in words(channel.label))


def _type(channel: Declared) -> str:
    return channel.type.strip().lower()
