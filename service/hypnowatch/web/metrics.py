"""Prometheus metrics, read off the beds when they are asked for."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hypnowatch.live.backend import Backend
from hypnowatch.notify.dispatcher import Dispatcher


def exposition(backend: Backend, dispatcher: Dispatcher) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Readings(backend, dispatcher))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Readings(Collector):
    def __init__(self, backend: Backend, dispatcher: Dispatcher) -> None:
        self._backend, self._dispatcher = backend, dispatcher

    def collect(self) -> Iterator[Metric]:
        beds, channels = self._backend.statuses(), [*self._dispatcher.statuses(), *self._backend.links()]
        yield GaugeMetricFamily("hypnowatch_healthy", "1 while every bed is being processed.", self._backend.healthy)
        if (free_bytes := self._backend.free_bytes()) is not None:
            yield GaugeMetricFamily("hypnowatch_disk_free_bytes", "Free space in the data folder.", free_bytes)
        for name, meaning, values in (
            ("live", "1 while samples arrive.", [bed.state == "live" for bed in beds]),
            ("sample_age_seconds", "Since the last sample arrived.", [bed.flow.sample_age_s for bed in beds]),
            ("lag_seconds", "How long samples have been waiting.", [bed.flow.lag_s for bed in beds]),
            ("samples_total", "Samples received.", [bed.flow.samples for bed in beds]),
            ("gaps_total", "Gaps in the signal.", [bed.flow.gaps for bed in beds]),
            ("gap_seconds_total", "Signal missing.", [bed.flow.gap_s for bed in beds]),
            ("open_alarms", "Open alarms.", [len(bed.alarms) for bed in beds]),
            ("urgent_alarms", "Open urgent alarms.", [sum(a.priority == "high" for a in bed.alarms) for bed in beds]),
        ):
            yield _family(name, meaning, "bed", dict(zip((bed.name for bed in beds), values, strict=True)))
        yield _family("delivery_failures_total", "Failed attempts.", "channel", {c.name: c.failures for c in channels})
        yield _family("delivery_waiting", "Alerts not yet delivered.", "channel", {c.name: c.waiting for c in channels})


def _family(name: str, meaning: str, label: str, values: dict[str, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"hypnowatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value)
    return family
