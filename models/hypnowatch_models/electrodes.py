"""What a channel's label says about its electrodes."""

import re
from functools import lru_cache

_SCALP = re.compile(r"(FP|AF|FT|FC|TP|CP|PO|F|T|C|P|O|I)(Z|10|[1-9])")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "A1": "M1", "A2": "M2"}
_LEFT_EYE = {"E1", "LOC", "LEOG", "EOGL", "LEFTEYE", "L", "LEFT"}
_RIGHT_EYE = {"E2", "ROC", "REOG", "EOGR", "RIGHTEYE", "R", "RIGHT"}
_ACROSS_EYES = {"HORIZONTAL", "HEOG", "EOGH", "HOR", "H"}
_VERTICAL = {"VERTICAL", "VEOG", "EOGV", "VER", "V"}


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


def is_across_eyes(label: str) -> bool:
    """Whether an EOG lead is one eye against the other. Such a lead holds next to no EEG."""
    found = set(words(label))
    return bool(found & _ACROSS_EYES or (found & _LEFT_EYE and found & _RIGHT_EYE))


def eye_pair(labels: list[str]) -> tuple[str, str] | None:
    """Two EOG leads, one at each eye, whose difference is the horizontal EOG."""
    single = [label for label in labels if not is_across_eyes(label) and not set(words(label)) & _VERTICAL]
    left = [label for label in single if set(words(label)) & _LEFT_EYE]
    right = [label for label in single if set(words(label)) & _RIGHT_EYE]
    if left and right:
        return left[0], right[0]
    return (single[0], single[1]) if len(single) == 2 and not left and not right else None
