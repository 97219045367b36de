"""Reads what an LSL stream says about itself."""

from dataclasses import dataclass
from typing import Any

import pylsl

from hypnowatch.channels import Declared, Interpretation, Montage, interpret
from hypnowatch.errors import InputError
from hypnowatch.signals import MAX_CHANNELS

TIMEOUT_S = 1.0


@dataclass(frozen=True, kw_only=True)
class Description:
    name: str
    type: str
    host: str
    source_id: str
    rate_hz: float
    numeric: bool
    channels: tuple[Declared, ...]
    speed: float
    """How many times faster than real time it is sent, if it is one of our replays."""

    def interpret(self, montage: Montage) -> Interpretation:
        if not self.numeric or not self.rate_hz:
            raise InputError("It carries markers, not a signal at a regular rate. Choose the amplifier's EEG stream.")
        return interpret(self.channels, montage)


def describe(found: Any) -> Description:
    """Fetch a resolved stream's full description. Raises pylsl's errors if the sender does not answer."""
    info = pylsl.StreamInlet(found, max_buflen=1, recover=False).info(TIMEOUT_S)
    channels = []
    node = info.desc().child("channels").child("channel")
    for _ in range(min(info.channel_count(), MAX_CHANNELS + 1)):
        low, high = _number(node.child_value("physical_min")), _number(node.child_value("physical_max"))
        channels.append(
            Declared(
                label=node.child_value("label") or node.child_value("name"),
                type=node.child_value("type") or info.type(),
                unit=node.child_value("unit"),
                range=(low, high) if low != high else None,
            )
        )
        node = node.next_sibling("channel")
    return Description(
        name=info.name(),
        type=info.type(),
        host=info.hostname(),
        source_id=info.source_id(),
        rate_hz=info.nominal_srate(),
        numeric=info.channel_format() != pylsl.cf_string,
        channels=tuple(channels),
        speed=_number(info.desc().child("hypnowatch").child_value("speed")) or 1.0,
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return 0.0
