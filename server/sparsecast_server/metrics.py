"""Prometheus metrics. A stream's series last only as long as the stream."""

from collections.abc import Callable, Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .stream import Stream

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)

Reading = Callable[[Stream], float]
_GAUGES: dict[str, tuple[str, Reading]] = {
    "fps": ("Frames per second from the source", lambda s: s.facts.fps if s.facts else 0),
    "bitrate": ("Bits per second of the full-size rendition", lambda s: s.bitrate),
    "viewers": ("Viewers on this server", lambda s: len(s.viewers)),
    "renditions": ("Renditions in use", lambda s: len(s.histories)),
}
_COUNTERS: dict[str, tuple[str, Reading]] = {
    "frames": ("Frames from the source", lambda s: s.tally.frames),
    "dropped_frames": ("Frames that came while the encoder was busy", lambda s: s.tally.dropped),
    "skipped_frames": ("Frames that slow viewers were spared", lambda s: s.tally.skipped),
    "coded_bytes": ("Bytes of packets, in all renditions", lambda s: s.tally.coded_bytes),
    "sent_bytes": ("Bytes of packets sent to viewers", lambda s: s.tally.sent_bytes),
}


class _Streams(Collector):
    def __init__(self, streams: list[Stream]) -> None:
        self._streams = streams

    def collect(self) -> Iterator[Metric]:
        for table, kind in ((_GAUGES, GaugeMetricFamily), (_COUNTERS, CounterMetricFamily)):
            for name, (about, read) in table.items():
                family = kind(f"sparsecast_{name}", about, labels=["stream"])
                for stream in self._streams:
                    family.add_metric([stream.name], read(stream))
                yield family
        stages = CounterMetricFamily(
            "sparsecast_stage_seconds", "Encoder time", labels=["stream", "stage"]
        )
        for stream in self._streams:
            for stage, seconds in stream.tally.stage_seconds.items():
                stages.add_metric([stream.name, stage], seconds)
        yield stages


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.delay = Histogram(
            "sparsecast_delay_seconds",
            "From a frame's arrival to a viewer's decoding it",
            buckets=_SECONDS,
            registry=registry,
        )
        self.loop_lag = Histogram(
            "sparsecast_loop_lag_seconds",
            "How late the event loop runs",
            buckets=_SECONDS,
            registry=registry,
        )
        self.refusals = Counter(
            "sparsecast_refusals", "Clients turned away", ["code"], registry=registry
        )

    def render(self, streams: list[Stream]) -> bytes:
        visible = CollectorRegistry()
        visible.register(_Streams(streams))
        return generate_latest(self.registry) + generate_latest(visible)
