"""Tells the dashboard what a layout's channels are, and against which mastoids each signal can be shown."""

from functools import lru_cache
from typing import Any

from hypnowatch.channels import sensor_of
from hypnowatch.channels.units import standard_unit
from hypnowatch.core.signals import Channel, Derivation, Layout
from hypnowatch_models.electrodes import MASTOIDS, Wiring, numbered_by_cap, wiring


@lru_cache(maxsize=256)
def describe_montage(layout: Layout) -> dict[str, Any]:
    electrodes = _electrodes(layout)
    own_reference = _own_reference(layout, electrodes)
    return {
        "channels": [_describe_channel(channel) for channel in layout.channels],
        "signals": [_describe_signal(signal, layout, electrodes, own_reference) for signal in layout.signals],
    }


def _describe_channel(channel: Channel) -> dict[str, str]:
    is_sensor = channel.role in ("other", "emg")  # a leg is both EMG and a sensor
    sensor = (channel.sensor or sensor_of(channel.label)) if is_sensor else None
    kind = sensor or channel.role
    return {"label": channel.label, "role": channel.role, "kind": kind, "unit": standard_unit(channel.unit)}


def _describe_signal(
    signal: Derivation, layout: Layout, electrodes: dict[int, Wiring], own_reference: str | None
) -> dict[str, Any]:
    """``mastoids`` has the column to subtract for each mastoid, or None if the channel is recorded against it."""
    active = electrodes.get(signal.active)
    mastoids: dict[str, int | None] = {}
    if active and active.site not in MASTOIDS and layout.role(signal) != "emg":
        columns = {electrode: column for column, electrode in electrodes.items()}
        for mastoid in MASTOIDS:
            if mastoid == (active.against or own_reference):
                mastoids[mastoid] = None
            elif Wiring(mastoid, active.against) in columns:
                mastoids[mastoid] = columns[Wiring(mastoid, active.against)]
    is_bipolar = signal.reference is not None and signal.reference not in mastoids.values()
    return {
        "label": signal.label,
        "active": signal.active,
        "reference": signal.reference,
        "site": active.site if active else None,
        "mastoids": {} if is_bipolar else mastoids,
    }


def _electrodes(layout: Layout) -> dict[int, Wiring]:
    """By column, for the leads whose labels name electrodes."""
    cap_numbers = numbered_by_cap([channel.label for channel in layout.channels])
    labels = {column: layout.channels[column].label for column in layout.leads}
    return {column: found for column, label in labels.items() if label not in cap_numbers and (found := wiring(label))}


def _own_reference(layout: Layout, electrodes: dict[int, Wiring]) -> str | None:
    """The amplifier's reference, if it shows: the channel C4 serves as the signal C4-M1 with nothing subtracted."""
    for signal in layout.signals:
        recorded = electrodes.get(signal.active)
        named = wiring(signal.label)
        if signal.reference is None and recorded and named and recorded.against is None and named.against:
            return named.against
    return None
