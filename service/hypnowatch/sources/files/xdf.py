"""Recordings in XDF, as LabRecorder writes them. One stream of a file is read."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from hypnowatch.channels import Declared
from hypnowatch.channels.connectors import Connector, Identity, recognise
from hypnowatch.core.advice import Advised
from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime
from hypnowatch.formats.limits import PIECE_VALUES, check_limits
from hypnowatch.formats.xdf import SAMPLE_TYPES, Tag, decode_samples, read_chunks, sample_count
from hypnowatch.formats.xmltext import parse_xml
from hypnowatch.sources.files.gaps import GapIndex, timing_notices
from hypnowatch.sources.files.stored import Stored
from hypnowatch.sources.rate_estimate import estimate_rate
from hypnowatch.sources.timeline import Timeline
from hypnowatch_dsp.arrays import Floats

_MAX_STREAMS = 1000
_CLOCK_RESET_S = 1.0
_STAMPS_AT_ONCE = 2**17


@dataclass(kw_only=True)
class _XdfStream:
    id: int
    name: str
    is_eeg: bool
    rate_hz: float
    sample_type: str
    channels: list[Declared]
    connector: Connector
    samples: int = 0
    offsets: list[tuple[float, float]] = field(default_factory=list)
    """When the sender's clock was compared with the recorder's, and by how much it was behind."""


def open_xdf(path: Path, *, stream_name: str | None = None, rate_hz: float | None = None) -> Stored:
    streams, start, damaged = _survey(path)
    if not streams:
        raise InputError(f"{path} holds no stream of numbers. Record the amplifier's stream too.")
    stream = max(streams, key=lambda s: (s.samples > 0, s.name == stream_name, s.is_eeg, s.samples))
    first_stamps_s = next(_stamp_blocks(path, stream), np.empty(0))
    estimate = estimate_rate(first_stamps_s)
    declared_hz = rate_hz or stream.rate_hz or (estimate and estimate.rate_hz)
    if not declared_hz:
        raise InputError(f"The stream {stream.name!r} in {path} has no regular rate. Give one with --rate.")
    check_limits(path, rate_hz=declared_hz)
    measured_hz = estimate.rate_hz if estimate and estimate.contradicts(declared_hz) else None
    wrong_rate_hz = None if rate_hz else measured_hz
    timeline = Timeline(measured_hz or declared_hz)
    gaps = GapIndex()
    for stamps_s in _stamp_blocks(path, stream):
        gaps.add(timeline.place(np.empty((len(stamps_s), 0)), stamps_s, None))
    gaps.add(timeline.place(np.empty((0, 0)), np.empty(0), None, flush=True))
    check_limits(path, span_s=gaps.span_s(declared_hz))
    notices = timing_notices(path, declared_hz, wrong_rate_hz, timeline.clock_steps)
    if damaged or gaps.count < stream.samples:
        notices.append(f"{path.name} is truncated or damaged. Every whole part of it is read.")
    if others := [other.name for other in streams if other is not stream and other.samples]:
        fact = f"The stream {stream.name!r} is read, and not {listing(others)}."
        notices.append(Advised(fact, 'To choose, give a configuration whose bed has lsl = "NAME".'))
    if stream.connector.remark and not stream.connector.padding:  # the copies stay in a file
        notices.append(f"{stream.connector.name}: {stream.connector.remark}")
    if len(first_stamps_s) and clocktime.unix_unit_s(first_stamps_s[0]) == 1:
        start = datetime.fromtimestamp(first_stamps_s[0], UTC).astimezone()
    return Stored(
        path=path,
        format="XDF",
        channels=stream.channels,
        corrected=stream.connector.correct(stream.channels),
        rates_hz=[declared_hz] * len(stream.channels),
        start=start,
        duration_s=gaps.count / declared_hz,
        gaps_s=list(gaps.gaps_s.values()),
        wrong_rate_hz=wrong_rate_hz,
        notices=notices,
        read=lambda columns: gaps.segments(_blocks(path, stream, columns)),
    )


def _survey(path: Path) -> tuple[list[_XdfStream], datetime | None, bool]:
    """The streams of numbers, when the recording began, and whether the file is damaged."""
    streams: dict[int, _XdfStream] = {}
    start = None
    damaged = False
    for tag, stream_id, content in read_chunks(path):
        damaged |= tag == Tag.DAMAGE
        if tag == Tag.FILE_HEADER:
            written = parse_xml(content, where=str(path)).findtext("datetime", "")
            with suppress(ValueError, OverflowError):
                start = datetime.fromisoformat(written).astimezone()
        elif tag == Tag.STREAM_HEADER and stream_id not in streams:
            if stream := _describe(path, stream_id, parse_xml(content, where=str(path))):
                streams[stream_id] = stream
            if len(streams) > _MAX_STREAMS:
                raise InputError(f"{path} has over {_MAX_STREAMS:,} streams. Record only those that you need.")
        elif tag == Tag.SAMPLES and stream_id in streams:
            streams[stream_id].samples += min(sample_count(content), len(content))
        elif tag == Tag.CLOCK_OFFSET and stream_id in streams and len(content) == 16:
            streams[stream_id].offsets.append(struct.unpack("<dd", content))
    return list(streams.values()), start, damaged


def _describe(path: Path, stream_id: int, info: Element) -> _XdfStream | None:
    sample_type = SAMPLE_TYPES.get(_text(info, "channel_format"))
    count = _number(info, "channel_count")
    rate_hz = _number(info, "nominal_srate")
    if sample_type is None or count < 1:
        return None
    check_limits(path, channels=int(count), rate_hz=rate_hz)
    nodes = info.findall("desc/channels/channel") or info.findall("desc/channel")
    channels = []
    for node in (nodes + [Element("channel")] * int(count))[: int(count)]:
        low = _number(node, "physical_min")
        high = _number(node, "physical_max")
        channels.append(
            Declared(
                label=_text(node, "label") or _text(node, "name"),
                type=_text(node, "type") or _text(info, "type"),
                unit=_text(node, "unit"),
                range=(low, high) if low != high else None,
                # BrainAmp's connector gives the factor also when it has applied it, and then sends floats.
                scale=(_number(node, "scaling_factor") if "i" in sample_type else 0.0) or 1.0,
            )
        )
    identity = Identity(
        name=_text(info, "name"),
        type=_text(info, "type"),
        host=_text(info, "hostname"),
        source_id=_text(info, "source_id"),
        uid=_text(info, "uid"),
        rate_hz=rate_hz,
        channel_count=len(channels),
        numeric=True,
    )
    return _XdfStream(
        id=stream_id,
        name=identity.name,
        is_eeg=identity.type.lower() in ("eeg", "exg"),
        rate_hz=max(rate_hz, 0.0),
        sample_type=sample_type,
        channels=channels,
        connector=recognise(identity),
    )


def _text(node: Element, tag: str) -> str:
    return node.findtext(tag, "").strip()


def _number(node: Element, tag: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(_text(node, tag).replace(",", "."))):
            return number
    return 0.0


def _samples(path: Path, stream: _XdfStream) -> Iterator[tuple[int, Floats, NDArray[Any]]]:
    """Each undamaged chunk's stamps and values, after the number of clock offsets that came before it."""
    offsets = 0
    for tag, stream_id, content in read_chunks(path):
        if stream_id != stream.id:
            continue
        offsets += tag == Tag.CLOCK_OFFSET and len(content) == 16
        decoded = decode_samples(content, stream.sample_type, len(stream.channels)) if tag == Tag.SAMPLES else None
        if decoded and len(decoded[0]):
            yield offsets, *decoded


def _stamps(path: Path, stream: _XdfStream) -> Iterator[Floats]:
    """On the sender's clock, carried on across its resets. Its drift does not matter, since one stream is read."""
    period_s = 1 / stream.rate_hz if stream.rate_hz else 0.0
    last_s = 0.0
    measured_s, offsets_s = np.array(stream.offsets or [(0.0, 0.0)]).T
    with np.errstate(all="ignore"):
        jumps_s = np.diff(offsets_s, prepend=offsets_s[0])
        shifts_s = np.cumsum(np.where(np.abs(jumps_s) > _CLOCK_RESET_S, jumps_s, 0.0))
    for offsets, stamps_s, _ in _samples(path, stream):
        with np.errstate(all="ignore"):
            if np.isnan(stamps_s).any():  # a stamp that is left out follows from the one before
                given_s = np.r_[last_s, stamps_s]
                positions = np.arange(len(given_s))
                latest = np.maximum.accumulate(np.where(np.isnan(given_s), 0, positions))
                stamps_s = (given_s[latest] + (positions - latest) * period_s)[1:]
            last_s = stamps_s[-1]
            # Around a reset the order of chunks does not tell which clock a stamp is from, but its value does.
            near = slice(max(offsets - 2, 0), offsets + 2)
            nearest = np.abs(stamps_s[:, None] - measured_s[near]).argmin(axis=1)
            shifted_s = stamps_s + shifts_s[near][nearest]
        yield shifted_s


def _stamp_blocks(path: Path, stream: _XdfStream) -> Iterator[Floats]:
    return _joined(_stamps(path, stream), _STAMPS_AT_ONCE)


def _blocks(path: Path, stream: _XdfStream, columns: Sequence[int]) -> Iterator[Floats]:
    for values in _joined((values for _, _, values in _samples(path, stream)), PIECE_VALUES):
        yield values[:, columns].astype(np.float64)


def _joined(arrays: Iterable[NDArray[Any]], least_size: int) -> Iterator[NDArray[Any]]:
    """A recorder writes small chunks, which are slow to handle one by one."""
    held = []
    size = 0
    for array in arrays:
        held.append(array)
        size += array.size
        if size >= least_size:
            yield np.concatenate(held)
            held = []
            size = 0
    if held:
        yield np.concatenate(held)
