"""What staff did and what the service said, as it reads in an export."""

import re

from hypnowatch.core.history import History, Remark
from hypnowatch.events import NoticeEvent

_ADVICE_ON_SETTINGS = re.compile(r"(?<=\.) [^.]* under \[beds.*")
"""Nights that were stored by version 0.1.0 have it as the last sentence of some notices."""


def remarks_of(history: History) -> list[Remark]:
    """Advice on the configuration file is no part of a night's record."""
    return [_without_advice(remark) if isinstance(remark.event, NoticeEvent) else remark for remark in history.remarks]


def _without_advice(remark: Remark) -> Remark:
    return remark._replace(text=_ADVICE_ON_SETTINGS.sub("", remark.text))
