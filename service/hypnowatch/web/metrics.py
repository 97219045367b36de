"""Prometheus metrics, read from the beds when they are asked for."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hypnowatch.live.backend import Backend
from hypnowatch.status import BedStatus, ChannelStatus

_BED_METRICS: dict[str, tuple[str, Callable[[BedStatus], float | None]]] = {
    "live": ("1 while samples arrive.", lambda bed: bed.state == "live"),
    "standby": ("1 while the bed is off duty.", lambda bed: bed.standby),
    "sample_age_seconds": ("Since the last sample arrived.", lambda bed: bed.flow.sample_age_s),
    "lag_seconds": ("How long samples have been waiting.", lambda bed: bed.flow.lag_s),
    "samples_total": ("Samples received.", lambda bed: bed.flow.samples),
    "gaps_total": ("Gaps in the signal.", lambda bed: bed.flow.gaps),
    "gap_seconds_total": ("Signal missing.", lambda bed: bed.flow.gap_s),
    "open_alarms": ("Open alarms.", lambda bed: len(bed.alarms)),
    "urgent_alarms": ("Open urgent alarms.", lambda bed: sum(alarm.priority == "high" for alarm in bed.alarms)),
}
_OUTPUT_METRICS: dict[str, tuple[str, Callable[[ChannelStatus], float]]] = {
    "delivery_failures_total": ("Failed attempts.", lambda output: output.failures),
    "delivery_waiting": ("Alerts not yet delivered.", lambda output: output.waiting),
}


def exposition(backend: Backend, outputs: list[ChannelStatus]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_ServiceCollector(backend, outputs))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _ServiceCollector(Collector):
    def __init__(self, backend: Backend, outputs: list[ChannelStatus]) -> None:
        self._backend = backend
        self._outputs = outputs

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("hypnowatch_healthy", "1 while every bed is being processed.", self._backend.healthy)
        if (free_bytes := self._backend.free_bytes()) is not None:
            yield GaugeMetricFamily("hypnowatch_disk_free_bytes", "Free space in the data folder.", free_bytes)
        beds = self._backend.statuses()
        for name, (meaning, of_bed) in _BED_METRICS.items():
            yield _family(name, meaning, "bed", {bed.name: of_bed(bed) for bed in beds})
        for name, (meaning, of_output) in _OUTPUT_METRICS.items():
            yield _family(name, meaning, "channel", {output.name: of_output(output) for output in self._outputs})


def _family(name: str, meaning: str, label: str, values: dict[str, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"hypnowatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value)
    return family
