"""What staff did and what the service said, as it reads in an export."""

import re

from hypnowatch.core.history import History

_ADVICE_ON_SETTINGS = re.compile(r"(?<=\.) [^.]* under \[beds.*")
"""Nights that were stored by version 0.1.0 have it as the last sentence of some notices."""


def remarks_of(history: History) -> list[tuple[float, str]]:
    """Each with its time in seconds. Advice on the configuration file is no part of a night's record."""
    return [(t, _ADVICE_ON_SETTINGS.sub("", text)) for t, text in history.remarks]
