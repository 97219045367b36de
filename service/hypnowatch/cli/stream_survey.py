"""What the streams on the network would give, as text and as a configuration to start from."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from hypnowatch.channels import Interpretation
from hypnowatch.channels.connectors import UNKNOWN
from hypnowatch.config.lsl import StreamSettings
from hypnowatch.errors import InputError
from hypnowatch.sources.clocks import elapsed_s
from hypnowatch.sources.lsl.connection import TIMEOUT_S, Description, Intake, describe
from hypnowatch.sources.lsl.discovery import NO_STREAM_REMEDY, fits, identify, refusal
from hypnowatch.sources.lsl.network import load_pylsl, lsl_errors
from hypnowatch.sources.timeline import Timeline

LISTEN_S = 3.0
_UNITS = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}


@dataclass(frozen=True)
class StreamReport:
    stream: Description
    interpretation: Interpretation | None = None
    remarks: tuple[str, ...] = ()
    refusal: str | None = None

    def lines(self) -> Iterator[str]:
        stream = self.stream
        sender = "" if stream.connector is UNKNOWN else f", from {stream.connector.name}"
        yield f"{stream.name}  ({stream.type or 'no type'}, {stream.rate_hz:g} Hz, on {stream.host}{sender})"
        if found := self.interpretation:
            for n, (channel, scale) in enumerate(zip(found.channels, found.scales, strict=True), 1):
                unit = channel.unit if channel.role == "other" else _UNITS.get(scale, f"{scale:g} uV a count")
                yield f"  {n:>3}  {channel.label:<20} {channel.role:<6} {unit}".rstrip()
            if found.derivations:
                yield f"  Signals: {', '.join(signal.label for signal in found.derivations)}"
        yield from (f"  {remark}" for remark in self.remarks)
        if self.refusal:
            yield f"  Cannot be a bed's main stream. {self.refusal}"


def survey(
    names: Sequence[str], settings: Sequence[StreamSettings], *, wait_s: float, listen: bool
) -> list[StreamReport]:
    """Report on the named streams, or on all. Listening starts a sender that waits for its first reader."""
    found = [info for info in load_pylsl().resolve_streams(wait_s) if not names or identify(info).name in names]
    with ThreadPoolExecutor(16) as pool:
        reports = pool.map(lambda info: _report(info, settings, listen=listen), found)
    return sorted(reports, key=lambda report: (report.stream.name, report.stream.host, report.stream.source_id))


def _report(info: Any, settings: Sequence[StreamSettings], *, listen: bool) -> StreamReport:
    report = StreamReport(Description(**vars(identify(info))))
    try:
        report = StreamReport(describe(info))
        if reason := refusal(report.stream):
            raise InputError(reason)
        wanted = next((s for s in settings if fits(report.stream, s)), StreamSettings())
        intake = Intake(report.stream, wanted, Timeline(report.stream.rate_hz))
        is_silent = listen and not _listen(info, intake)
        remarks = [message for _, message in intake.remarks()]
        if is_silent:
            remarks.append("It sends no data.")
        report = StreamReport(report.stream, intake.detector.interpretation, tuple(remarks))
        intake.detector.interpretation.layout(report.stream.rate_hz)
    except InputError as error:
        return replace(report, refusal=str(error))
    except lsl_errors():
        return replace(report, refusal="It does not answer. Check the firewall of the computer that sends it.")
    return report


def _listen(info: Any, intake: Intake) -> bool:
    inlet = load_pylsl().StreamInlet(info, max_buflen=10, recover=False)
    inlet.info(TIMEOUT_S)
    deadline_s = time.monotonic() + LISTEN_S
    most = round(intake.description.rate_hz) + 1
    while not intake.has_placed and time.monotonic() < deadline_s:
        values, stamps = inlet.pull_chunk(timeout=0.2, max_samples=most, as_numpy=True)
        intake.take(values, stamps, elapsed_s())
    return intake.has_placed


def starting_configuration(reports: Sequence[StreamReport]) -> str:
    """A bed for each stream that can be one. Every guess is a comment, so it stays checked until the user states it."""
    usable = [(report, report.interpretation) for report in reports if report.interpretation and not report.refusal]
    if not usable:
        raise InputError(f"No stream is visible that could be a bed, so nothing is written. {NO_STREAM_REMEDY}")
    lines = ["# Start with: hypnowatch serve --config THIS_FILE", "version = 1"]
    namesakes = Counter(report.stream.name for report, _ in usable)
    for number, (report, found) in enumerate(usable, 1):
        stream = report.stream
        lines += ["", "[[beds]]", f'name = "Bed {number}"', f"lsl = {_quoted(stream.name)}"]
        if namesakes[stream.name] > 1:
            lines += [f"lsl_host = {_quoted(stream.host)}", f"lsl_source_id = {_quoted(stream.source_id)}"]
        lines.append("# mains_hz = 50")
        if found.montage.reference:
            lines.append(f"# reference = {_quoted(found.montage.reference)}")
        if found.derivations:
            lines.append(f"# derivations = [{', '.join(_quoted(signal.label) for signal in found.derivations)}]")
        lines += [f"# {_escaped(remark)}" for remark in report.remarks]
        lines += [
            "",
            "[beds.channels]",
            "# To correct a channel, take the # from its line. Roles: eeg, eog, emg, other.",
        ]
        labels = [channel.label for channel in found.channels]
        for position, channel in enumerate(found.channels, 1):
            key = _quoted(channel.label) if any(map(str.isdigit, labels)) else position
            lines.append(f'# {key} = {{ label = {_quoted(channel.label)}, role = "{channel.role}" }}')
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + _escaped(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _escaped(text: str) -> str:
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)
