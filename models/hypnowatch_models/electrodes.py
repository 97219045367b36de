"""What a channel's label says about its electrodes."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

MASTOIDS = ("M1", "M2")
_SCALP = re.compile(r"(FP|AF|FT|FC|TP|CP|PO|F|T|C|P|O|I)(Z|10|[1-9])")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "A1": "M1", "A2": "M2"}
_LEFT_EYE = {"E1", "LOC", "LEOG", "EOGL", "LEFTEYE", "L", "LEFT"}
_RIGHT_EYE = {"E2", "ROC", "REOG", "EOGR", "RIGHTEYE", "R", "RIGHT"}
_ACROSS_EYES = {"HORIZONTAL", "HEOG", "EOGH", "HOR", "H"}
_VERTICAL = {"VERTICAL", "VEOG", "EOGV", "VER", "V"}
_SIGNAL_KINDS = {"EEG", "EOG", "EMG"}
_COMMON_REFERENCES = {"REF", "AV", "AVG", "CAR", "LE", "CMS", "CLE", "LER", "AVE", "COM", "G2", "AR"}
_LIMB = re.compile(r"leg|tib|arm|\b[LR]AT\b", re.IGNORECASE)
_CAP_POSITION = re.compile(r"(?:EEG )?([A-H])(\d{1,3})")


class Wiring(NamedTuple):
    site: str
    against: str | None
    """None for the amplifier's common reference."""


@lru_cache(maxsize=4096)
def words(label: str) -> tuple[str, ...]:
    """Split a label into upper-case words with today's electrode names: ``EEG C4A1`` is ``EEG``, ``C4``, ``M1``."""
    spaced = re.sub(r"(?<=[0-9Z])(?=[AM][12]\b)|(?<=\bEEG)(?=[A-Z])", " ", label.upper())
    return tuple(_OLD_NAMES.get(word, word) for word in re.findall(r"[^\W_]+", spaced))


def scalp_sites(label: str) -> tuple[str, ...]:
    """The 10-10 scalp positions that a label names, in upper case. Mastoids are not among them."""
    return tuple(word for word in words(label) if _SCALP.fullmatch(word))


def is_posterior(label: str) -> bool:
    """Whether the lead lies over the back of the head, where alpha is strong and slow waves are weak."""
    sites = scalp_sites(label)
    return any(site.startswith(("O", "PO", "I")) for site in sites) or (bool(sites) and sites[0].startswith("P"))


def is_central(label: str) -> bool:
    return "".join(scalp_sites(label)).startswith("C")


def is_across_eyes(label: str) -> bool:
    """Whether an EOG lead is one eye against the other. Such a lead holds next to no EEG."""
    found = set(words(label))
    return bool(found & _ACROSS_EYES or (found & _LEFT_EYE and found & _RIGHT_EYE))


def is_on_limb(label: str) -> bool:
    """Whether an EMG lead is on a leg or an arm. Any other is taken to be on the chin."""
    return bool(_LIMB.search(label))


def eye_pair(labels: list[str]) -> tuple[str, str] | None:
    """Two EOG leads, one at each eye, whose difference is the horizontal EOG."""
    single = [label for label in labels if not is_across_eyes(label) and not set(words(label)) & _VERTICAL]
    left = [label for label in single if set(words(label)) & _LEFT_EYE]
    right = [label for label in single if set(words(label)) & _RIGHT_EYE]
    if left and right:
        return left[0], right[0]
    return (single[0], single[1]) if len(single) == 2 and not left and not right else None


def wiring(label: str) -> Wiring | None:
    """The electrodes of a lead as the AASM spells them, or None if the label holds anything else."""
    sites = [_site(word) for word in words(label) if word not in _SIGNAL_KINDS | _COMMON_REFERENCES]
    match sites:
        case [str(site)]:
            return Wiring(site, None)
        case [str(site), str(against)]:
            return Wiring(site, against)
    return None


def opposite_mastoid(site: str) -> str:
    """Odd numbers lie on the left, as M1 does. The midline goes with the right side."""
    return "M2" if site[-1] in "13579" else "M1"


def numbered_by_cap(labels: Sequence[str]) -> frozenset[str]:
    """The labels that merely number a cap's holes: EGI's E1 is no eye, and BioSemi's A1 and C3 are not 10-20 sites."""
    holes = {label: match for label in labels if (match := _CAP_POSITION.fullmatch(label.strip().upper()))}
    banks = {match[1] for match in holes.values() if int(match[2]) > (10 if match[1] in "CF" else 2)}
    return frozenset(label for label, match in holes.items() if match[1] in banks)


def _site(word: str) -> str | None:
    if word in _LEFT_EYE - {"L", "LEFT"}:
        return "E1"
    if word in _RIGHT_EYE - {"R", "RIGHT"}:
        return "E2"
    if re.fullmatch(r"CHIN[123Z]", word):
        return f"Chin{word[-1]}"
    return word.replace("FP", "Fp").replace("Z", "z") if word in MASTOIDS or _SCALP.fullmatch(word) else None
