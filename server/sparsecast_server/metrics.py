"""Prometheus metrics. A stream's series last only as long as the stream."""

import asyncio
import threading
from collections.abc import Callable, Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparsecast_client.protocol import StreamError

from .admission import Admission
from .past import Past
from .streams.hub import Hub
from .streams.stream import Stream

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)

Reading = Callable[[Stream], float]
_GAUGES: dict[str, tuple[str, Reading]] = {
    "fps": ("Frames per second from the source", lambda s: s.info.fps if s.info else 0),
    "bitrate": ("Bits per second of the full-size rendition", lambda s: s.bitrate),
    "viewers": ("Viewers on this server", lambda s: s.viewers),
    "renditions": ("Renditions in use", lambda s: len(s.gops)),
}
_COUNTERS: dict[str, tuple[str, Reading]] = {
    "frames": ("Frames from the source", lambda s: s.stats.frames),
    "dropped_frames": ("Frames that came while the encoder was busy", lambda s: s.stats.dropped),
    "skipped_frames": ("Frames that were skipped for slow viewers", lambda s: s.stats.skipped),
    "coded_bytes": ("Bytes of packets, in all renditions", lambda s: s.stats.coded_bytes),
    "sent_bytes": ("Bytes of packets sent to viewers", lambda s: s.stats.sent_bytes),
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
            for stage, seconds in stream.stats.stage_seconds.items():
                stages.add_metric([stream.name, stage], seconds)
        yield stages


class Metrics:
    def __init__(self, hub: Hub, past: Past, admission: Admission) -> None:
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
        self._refusals = Counter(
            "sparsecast_refusals", "Clients turned away", ["code"], registry=registry
        )
        readings: dict[str, tuple[str, Callable[[], float]]] = {
            "tasks": ("Tasks on the event loop", lambda: len(asyncio.all_tasks())),
            "loop_load": ("Share of the event loop's time in use", lambda: admission.load),
            "threads": ("Threads", threading.active_count),
            "degraded": ("1 while the broker is out of reach", lambda: hub.degraded),
            "unrecorded_packets": (
                "Packets lost to the disk",
                lambda: past.archive.lost_packets if past.archive else 0,
            ),
        }
        for name, (about, read) in readings.items():
            Gauge(f"sparsecast_{name}", about, registry=registry).set_function(read)

    def count_refusal(self, refusal: StreamError) -> None:
        self._refusals.labels(refusal.code).inc()

    def render(self, streams: list[Stream]) -> bytes:
        visible = CollectorRegistry()
        visible.register(_Streams(streams))
        return generate_latest(self.registry) + generate_latest(visible)
