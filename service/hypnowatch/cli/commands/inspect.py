import json as json_format
from typing import TYPE_CHECKING, Any

from hypnowatch.cli import options
from hypnowatch.cli.output import clock, plain, say

if TYPE_CHECKING:
    from hypnowatch.formats.hypnograms import Hypnogram
    from hypnowatch.sources.files import Leads


def inspect(
    file: options.File,
    codes: options.Codes = None,
    scorer: options.Scorer = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    json: options.Json = False,
) -> None:
    """Describe a recording or a hypnogram, and say what is assumed in reading it."""
    from hypnowatch.formats.hypnograms import is_hypnogram, read_hypnogram
    from hypnowatch.sources.files import Leads, open_stored

    if codes or scorer or (not rate and is_hypnogram(file)):
        description = _of_hypnogram(read_hypnogram(file, codes=codes, scorer=scorer))
    else:
        bed = options.settings_for_file(config)[1] if config else None
        description = _of_signals(Leads(open_stored(file, bed, rate_hz=rate, stream=bed.lsl if bed else None), bed))
    for notice in description.pop("notices"):
        say(notice)
    if json:
        print(json_format.dumps(description))
    else:
        lines = _signal_lines(description) if description["kind"] == "signal" else _hypnogram_lines(description)
        for line in lines:
            print(plain(line))


def _of_hypnogram(hypnogram: "Hypnogram") -> dict[str, Any]:
    from hypnowatch_models.staging import NO_STAGE, STAGES

    names = {**dict(enumerate(STAGES)), NO_STAGE: "unscored"}
    epochs = {name: int((hypnogram.stages == stage).sum()) for stage, name in names.items()}
    return {"kind": "hypnogram", "epochs": epochs, "notices": hypnogram.notices}


def _of_signals(leads: "Leads") -> dict[str, Any]:
    from hypnowatch.channels import uv_per_unit
    from hypnowatch.formats.clocktime import UNDATED

    stored = leads.stored
    channels = []
    for source, role, rate_hz, moments in zip(
        stored.channels, leads.roles, stored.rates_hz, stored.moments(), strict=True
    ):
        channel: dict[str, Any] = {"label": source.label or None, "role": role, "unit": source.unit, "rate_hz": rate_hz}
        scale = (uv_per_unit(source.unit) or 0.0) * source.scale
        if moments and scale:
            channel |= {"mean_uv": moments.mean * scale, "sd_uv": moments.sd * scale}
        else:
            channel |= {"mean_uv": None, "sd_uv": None}
            if moments:
                channel |= {"mean_as_stored": moments.mean, "sd_as_stored": moments.sd}
        channels.append(channel)
    return {
        "kind": "signal",
        "format": stored.format,
        "start": stored.start.isoformat() if stored.start and stored.start.date() != UNDATED else None,
        "duration_s": stored.duration_s,
        "span_s": stored.duration_s + sum(stored.gaps_s),
        "gaps": len(stored.gaps_s),
        "channels": channels,
        "notices": leads.notices,
    }


def _hypnogram_lines(description: dict[str, Any]) -> list[str]:
    from hypnowatch_models.staging import EPOCH_S

    epochs = description["epochs"]
    total = sum(epochs.values())
    rows = [f"{stage:>8}  {n:>5}  {clock(n * EPOCH_S):>8}  {n / total:4.0%}" for stage, n in epochs.items()]
    return [f"Hypnogram, {total} epochs of {EPOCH_S:g} s", *rows]


def _signal_lines(description: dict[str, Any]) -> list[str]:
    facts = [description["format"], f"{clock(description['duration_s'])} of signal"]
    if gaps := description["gaps"]:
        its_gaps = "its gap" if gaps == 1 else f"its {gaps} gaps"
        facts.append(f"{clock(description['span_s'])} with {its_gaps}")
    if description["start"]:
        facts.append(f"from {description['start'][:19].replace('T', ' ')}")
    lines = [", ".join(facts), f"{'':>4}  {'Label':<20} {'Role':<6} {'Hz':>7}  {'Unit':<10} {'Mean':>11} {'SD':>11}"]
    for n, channel in enumerate(description["channels"], 1):
        line = f"{n:>4}  {channel['label'] or '-':<20} {channel['role']:<6} {channel['rate_hz']:>7.5g}  "
        line += f"{channel['unit'] or '-':<10} "
        if channel["sd_uv"] is not None:
            line += f"{channel['mean_uv']:>11.6g} {channel['sd_uv']:>11.6g} µV"
        elif "sd_as_stored" in channel:
            line += f"{channel['mean_as_stored']:>11.6g} {channel['sd_as_stored']:>11.6g}"
        lines.append(line.rstrip())
    return lines
