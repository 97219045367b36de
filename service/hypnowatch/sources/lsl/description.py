"""Reads what an LSL stream says about itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import pylsl

from hypnowatch.channels import Declared, Interpretation, Montage, interpret
from hypnowatch.channels.connectors import Connector, Identity, recognise
from hypnowatch.core.signals import MAX_CHANNELS, MAX_RATE_HZ, MAX_VALUES_PER_S
from hypnowatch.errors import InputError

TIMEOUT_S = 1.0
_BITS = {pylsl.cf_int8: 8, pylsl.cf_int16: 16, pylsl.cf_int32: 32, pylsl.cf_int64: 64}


@dataclass(frozen=True, kw_only=True)
class Description(Identity):
    channels: tuple[Declared, ...] = ()
    """None are read of a stream that is refused anyway."""
    speed: float = 1.0
    """How many times faster than real time it is sent, if it is one of our replays."""

    @cached_property
    def connector(self) -> Connector:
        return recognise(self)

    def interpret(self, montage: Montage) -> Interpretation:
        if reason := refusal(self):
            raise InputError(reason)
        found = interpret(self.connector.correct(self.channels), montage)
        if not self.connector.remark:
            return found
        return replace(found, assumptions=(f"{self.connector.name}: {self.connector.remark}", *found.assumptions))


def identify(found: Any) -> Identity:
    """What discovery alone tells of a stream."""
    return Identity(
        name=_text(found.name),
        type=_text(found.type),
        host=_text(found.hostname),
        source_id=_text(found.source_id),
        uid=_text(found.uid),
        rate_hz=found.nominal_srate(),
        channel_count=found.channel_count(),
        numeric=found.channel_format() in (pylsl.cf_float32, pylsl.cf_double64, *_BITS),
    )


def refusal(stream: Identity) -> str | None:
    """Why a stream must not even be opened: liblsl sets memory aside by its rate and its channels."""
    if not stream.numeric or not stream.rate_hz > 0:
        return "It carries markers, not a signal at a regular rate. Choose the amplifier's EEG stream."
    count = stream.channel_count
    if not 0 < count <= MAX_CHANNELS or stream.rate_hz > min(MAX_RATE_HZ, MAX_VALUES_PER_S / count):
        return (
            f"It has {count} channels at {stream.rate_hz:g} Hz; send at most {MAX_CHANNELS} channels, "
            f"{MAX_RATE_HZ:g} Hz and {MAX_VALUES_PER_S:,} values a second."
        )
    return None


def describe(found: Any) -> Description:
    """Fetch a resolved stream's full description, but no samples. Raises pylsl's errors if it does not answer."""
    identity = identify(found)
    if refusal(identity):
        return Description(**vars(identity))
    return read_description(pylsl.StreamInlet(found, max_buflen=1, recover=False).info(TIMEOUT_S))


def read_description(info: Any) -> Description:
    identity, desc, bits = identify(info), info.desc(), _BITS.get(info.channel_format())
    channels = [_declared(node, identity, bits) for node in islice(_channel_nodes(desc), identity.channel_count)]
    channels += [_declared(desc.child("none"), identity, bits)] * (identity.channel_count - len(channels))
    speed = _number(desc.child("hypnowatch"), "speed") or 1.0
    return Description(**vars(identity), channels=tuple(channels), speed=speed)


def _channel_nodes(desc: Any) -> Iterator[Any]:
    node = desc.child("channels").child("channel")
    if node.empty():
        node = desc.child("channel")
    while not node.empty():
        yield node
        node = node.next_sibling("channel")


def _declared(node: Any, stream: Identity, bits: int | None) -> Declared:
    span: tuple[float, float] | None = (_number(node, "physical_min"), _number(node, "physical_max"))
    scale = (bits and _number(node, "scaling_factor")) or 1.0  # floats are sent scaled, whatever the factor says
    if span and span[0] != span[1]:
        span = (span[0] / scale, span[1] / scale)
    else:
        span = (-(2.0 ** (bits - 1)), 2.0 ** (bits - 1) - 1) if bits == 16 else None
    return Declared(
        label=_text(node.child_value, "label") or _text(node.child_value, "name"),
        type=_text(node.child_value, "type") or stream.type,
        unit=_text(node.child_value, "unit"),
        range=span,
        scale=scale,
    )


def _number(node: Any, name: str) -> float:
    try:
        value = float(_text(node.child_value, name).replace(",", "."))
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def _text(get: Callable[..., str], *names: str) -> str:
    try:
        return get(*names)
    except UnicodeDecodeError as error:  # Windows programs write "µV" in their code page
        return error.object.decode("latin-1")
