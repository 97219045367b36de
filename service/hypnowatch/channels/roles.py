"""Which channels are EEG, EOG and EMG. Labels count before types: senders type their counters ``EEG`` too."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from hypnowatch.channels.declared import Declared, is_blank, uv_per_unit
from hypnowatch.channels.sensors import sensor_of
from hypnowatch.core.signals import Role
from hypnowatch_models.electrodes import MASTOIDS, numbered_by_cap, scalp_sites, words

_EOG = re.compile(r"[HVLRIS]?EOG.*|[LR]OC|E[12]|(LEFT|RIGHT)?EYE")
_EMG = re.compile(r"[LR]?EMG.*|[LRC]?CHIN.*|(SUB)?MENT(AL|ALIS|ON)|KINN|[LR]?LEG[LRS\d]?")
_NOX_CHIN = ("1-F", "2-F")
_TEN_TEN = r"(FP|AF|FT|FC|TP|CP|PO|F|T|C|P|O)(Z|10|[1-9])"
_TEN_FIVE = r"(AFP|AFF|FFC|FFT|FCC|FTT|CCP|TTP|CPP|TPP|PPO|POO|OI|FP|AF|FT|FC|TP|CP|PO|CB|SP|[FTCPOI])(Z|10|[1-9])H?"
_RARER_SITE = re.compile(f"{_TEN_FIVE}|{_TEN_TEN}{_TEN_TEN}")
_EEG = re.compile(r"EEG\d*")
_EEG_QUALIFIER = re.compile(
    r"(EEG|CH|CHAN|CHANNEL)?\d*|[LR]|LEFT|RIGHT|SEC|RAW|MASTOID|REF|LE|FRONTAL|CENTRAL|TEMPORAL|PARIETAL|OCCIPITAL"
)
_SOCKET = re.compile(r"EXG?\d*")
_FIRST_SPARE_INPUT = 20
"""Clinical systems name the inputs of the 10-20 system, and number the unwired ones after them: ``EEG 26``."""
_DELIBERATE_TYPES: dict[str, Role] = {"eog": "eog", "emg": "emg", "ecg": "other", "stim": "other"}
"""No sender gives these by default, so they count even against a label."""


class _EegEvidence(Enum):
    SITE = auto()
    """The label names a place on the scalp."""
    NAMED = auto()
    """The label says EEG and no more than where or which, as ``EEG 2`` does."""
    MASTOID = auto()
    HIGH_NUMBER = auto()
    POSSIBLE = auto()
    """Only its type, a socket's name or a prefix speaks for it, as with ``EEG Spare``."""


def guess_role(channel: Declared) -> Role:
    """The role of a channel that is seen alone."""
    found = _classify(channel, on_cap=False)
    return "eeg" if isinstance(found, _EegEvidence) else found


def guess_roles(channels: Sequence[Declared]) -> list[Role]:
    """The roles of channels that come together. Beside recognised EEG, an unknown channel is not EEG."""
    cap = numbered_by_cap([channel.label for channel in channels])
    found = [_classify(channel, on_cap=channel.label in cap) for channel in channels]
    rejected: set[_EegEvidence] = set()
    if _EegEvidence.SITE in found:
        rejected = {_EegEvidence.POSSIBLE, _EegEvidence.HIGH_NUMBER}
    elif _EegEvidence.NAMED in found:
        rejected = {_EegEvidence.POSSIBLE}
    return [_role(item, rejected) for item in found]


def needs_mention(channel: Declared) -> bool:
    """Whether a channel that is left out could be a lead after all, so that the user must be told."""
    if sensor_of(channel.label) or words(channel.label) == ("REF",):
        return False
    if guess_role(Declared(label=channel.label, type=channel.type)) != "other":
        return True
    return bool(channel.label.strip()) and not _type(channel) and _may_be_voltage(channel)


def _role(found: Role | _EegEvidence, rejected: set[_EegEvidence]) -> Role:
    if isinstance(found, _EegEvidence):
        return "other" if found in rejected else "eeg"
    return found


def _classify(channel: Declared, *, on_cap: bool) -> Role | _EegEvidence:
    sensor = sensor_of(channel.label)
    if not _may_be_voltage(channel) or sensor not in (None, "leg"):
        return "other"
    if _has_word(channel, _EOG) and not on_cap:
        return "eog"
    if _has_word(channel, _EMG) or channel.label.strip() in _NOX_CHIN:
        return "emg"
    if role := _DELIBERATE_TYPES.get(_type(channel)):
        return role
    # LAT, PLM and the like are often a movement sensor or an envelope, which is flat for most of the night.
    if sensor or words(channel.label) == ("REF",):
        return "other"
    if on_cap:
        return _EegEvidence.SITE
    return _eeg_evidence(channel) or "other"


def _eeg_evidence(channel: Declared) -> _EegEvidence | None:
    label = words(channel.label)
    if scalp_sites(channel.label) or _has_word(channel, _RARER_SITE):
        return _EegEvidence.SITE
    if any(word in MASTOIDS for word in label):
        return _EegEvidence.MASTOID
    says_eeg = _has_word(channel, _EEG)
    if says_eeg and all(_EEG_QUALIFIER.fullmatch(word) for word in label):
        numbers = re.findall(r"\d{1,4}", channel.label)
        is_high = any(int(number) >= _FIRST_SPARE_INPUT for number in numbers)
        return _EegEvidence.HIGH_NUMBER if is_high else _EegEvidence.NAMED
    if says_eeg or _has_word(channel, _SOCKET) or _type(channel) in ("eeg", "exg"):
        return _EegEvidence.POSSIBLE
    return None


def _may_be_voltage(channel: Declared) -> bool:
    return is_blank(channel.unit) or uv_per_unit(channel.unit) is not None


def _has_word(channel: Declared, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(word) for word in words(channel.label))


def _type(channel: Declared) -> str:
    return channel.type.strip().lower()
