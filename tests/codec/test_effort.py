"""How a live encoder follows its load, on a simulated machine with a fake clock."""

from collections import Counter

import pytest

from sparsecast import Decoder, Dictionary
from sparsecast.encoding.effort import Effort, EffortControl
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast_server import Settings
from tests.support import clip


class Machine:
    """A 30 fps source, whose newest frame is taken whenever the encoder is free."""

    def __init__(self, processors, costs=(1, 0.6, 0.4)):
        self.control, self.now, self.free_processors = EffortControl(1, processors), 0, processors
        self.costs = costs

    def run(self, seconds, realtime_frame_seconds):
        """The frame rate, and the frames at each effort."""
        end, efforts = self.now + seconds, Counter()
        while self.now < end:
            level, threads = effort = self.control.effort
            efforts[effort] += 1
            spent = realtime_frame_seconds * self.costs[level] / min(threads, self.free_processors)
            self.control.update(spent, self.now + spent)
            self.now += max(spent, 1 / 30)
        return efforts.total() / seconds, efforts


def test_an_encoder_with_room_is_left_alone():
    assert Machine(4).run(20, 0.02)[1].keys() == {Effort(0, 1)}


@pytest.mark.parametrize(
    ("processors", "free", "seconds", "expected"),
    [
        (4, 4, 0.04, Effort(0, 2)),
        (4, 4, 0.09, Effort(0, 4)),
        (2, 2, 0.08, Effort(1, 2)),
        (1, 1, 0.04, Effort(1, 1)),
        (1, 1, 0.06, Effort(2, 1)),
        (4, 1, 0.04, Effort(1, 1)),
    ],
)
def test_threads_come_before_less_effort_and_all_is_undone(processors, free, seconds, expected):
    machine = Machine(processors)
    machine.free_processors = free
    machine.run(3, seconds)
    fps, efforts = machine.run(20, seconds)
    assert efforts.keys() == {expected}
    assert fps == pytest.approx(30, abs=0.1)
    machine.run(8, 0.01)
    assert machine.control.effort == Effort(0, 1)


def test_a_step_back_that_never_fits_is_tried_less_and_less():
    machine = Machine(1, costs=(1, 0.2, 0.1))
    machine.run(130, 0.04)
    _, efforts = machine.run(120, 0.04)
    assert 0 < efforts[Effort(0, 1)] < 0.02 * efforts.total()


@pytest.mark.parametrize(
    ("quality", "adapts"),
    [
        (Settings().quality, True),
        (Settings(preset="realtime").quality, False),
        (Settings().quality.updated({"preset": "realtime"}), False),
        (Quality.offered({"preset": "realtime"}, preset_named=False), True),
        (Quality.offered({"preset": "quality"}, preset_named=False), False),
    ],
)
def test_only_an_unnamed_preset_gives_way_and_it_needs_no_key_frame(quality, adapts):
    encoder, decoder = LiveEncoder(quality, Dictionary.load("default"), "cpu"), Decoder()
    before = encoder._encoder.config.preset
    for index, frame in enumerate(clip(40)):
        packet = encoder.encode(frame, index / 20)
        encoder.report_time(index / 20, (index + 1) / 20)
        assert decoder.decode(packet) and packet.key == (index == 0)
    assert (encoder._encoder.config.preset != before) == adapts
