"""The name under which an export is downloaded."""

import re

from hypnowatch.status import NightSummary

_LONGEST_WORD = 40


def file_name(night: NightSummary, suffix: str, part: int) -> str:
    """Such as ``S07_Bed-1_2026-03-14_2231.edf``. The time keeps a nap and the night after it apart."""
    began = f"{night.started:%Y-%m-%d_%H%M}" if night.started else night.id
    words = [_safe(night.sleeper or ""), _safe(night.bed), began]
    stem = "_".join(word for word in words if word)
    return f"{stem}.{suffix}" if part == 1 else f"{stem}-{part}.{suffix}"


def _safe(text: str) -> str:
    """Letters and digits of any script, with one hyphen for whatever lies between them."""
    return "-".join(re.findall(r"[^\W_]+", text))[:_LONGEST_WORD]
