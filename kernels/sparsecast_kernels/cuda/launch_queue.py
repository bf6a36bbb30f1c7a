"""Collects a stream's launches until their results are needed, and replays them as CUDA graphs."""

import logging
from collections import defaultdict
from itertools import pairwise
from typing import Any

import cupy

from ..errors import BackendError
from .graph import Graph
from .modules import Launch

Step = Launch | str
"""A name marks the end of a stage."""

logger = logging.getLogger("sparsecast.gpu")


class LaunchQueue:
    """Make it, `start` it and `wait` with the device current.

    A sequence of steps is launched one by one the first time, and as a graph from the second.

    Attributes:
        seconds: By stage, between CUDA events.
    """

    def __init__(self, device: int, stream: Any) -> None:
        self.steps: list[Step] = []
        self.seconds = defaultdict[str, float](float)
        self._device = device
        self._stream = stream
        self._graphs: dict[tuple[Step, ...], Graph | None] = {}
        self._builds_graphs = True
        self._events: list[Any] = []
        self._timed = False  # until there is a mark
        self._origin = cupy.cuda.Event()
        self._origin_recorded = False
        self._running: list[str] = []  # the marks of the steps that have been started
        self._unmarked_seconds = 0.0

    def mark(self, stage: str) -> None:
        self._timed = True
        if self.steps:
            self.steps.append(stage)
        else:
            self._charge(stage)

    def _charge(self, stage: str) -> None:
        self.seconds[stage] += self._unmarked_seconds
        self._unmarked_seconds = 0.0

    def start_clock(self) -> None:
        """Counts what is put on the stream from now on as part of the next steps."""
        if self._timed and not self._origin_recorded:
            self._origin.record(self._stream)
            self._origin_recorded = True

    def start(self, first: Launch) -> None:
        """Starts `first` and the steps. `wait` must follow before the next start."""
        self.start_clock()
        steps = (first, *self.steps, "") if self._timed else (first, *self.steps)
        self.steps.clear()
        if self._timed:
            self._running = [step for step in steps if isinstance(step, str)]
        if graph := self._graphs.get(steps) or self._new_graph(steps):
            return graph.launch(self._stream)
        for step in self._with_events(steps):
            if isinstance(step, Launch):
                step.run(self._device, self._stream)
            else:
                step.record(self._stream)

    def _with_events(self, steps: tuple[Step, ...]) -> list[Launch | Any]:
        self._events += [cupy.cuda.Event() for _ in range(len(self._running) - len(self._events))]
        events = iter(self._events)
        return [next(events) if isinstance(step, str) else step for step in steps]

    def _new_graph(self, steps: tuple[Step, ...]) -> Graph | None:
        seen = steps in self._graphs
        self._graphs[steps] = None
        if seen and self._builds_graphs:
            try:
                self._graphs[steps] = Graph(self._with_events(steps), self._device)
            except BackendError as error:
                logger.warning("kernels are launched one by one: %s", error)
                self._builds_graphs = False
        return self._graphs[steps]

    def wait(self) -> None:
        self._stream.synchronize()
        spans = pairwise([self._origin, *self._events])
        for stage, (start, end) in zip(self._running, spans, strict=False):
            self._unmarked_seconds += cupy.cuda.runtime.eventElapsedTime(start.ptr, end.ptr) / 1000
            if stage:
                self._charge(stage)
        self._running = []
        self._origin_recorded = False
