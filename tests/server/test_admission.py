"""Admission control against a simulated machine, and a crowd on real sockets."""

import asyncio
import time
from contextlib import ExitStack

import pytest

from sparsecast_client import watch
from sparsecast_client.address import Address
from sparsecast_server.admission import BUSY, Admission, Usage
from sparsecast_tools.bench.load import crowd
from tests.support import clip, publishing, reported

TICK = 0.25


class Machine:
    """Each write takes `write_seconds`. Beyond `starved_from` viewers, frames are dropped."""

    def __init__(self, write_seconds, starved_from=10_000, encoders=1):
        self.admission = Admission(10_000, 0)
        self.usage = Usage(0, 0, 0, 0, encoders)
        self.write_seconds = write_seconds
        self.starved_from = starved_from
        self.watching = {}
        self.joined = 0

    def run(self, seconds, waiting):
        for _ in range(round(seconds / TICK)):
            while waiting and not self.admission.must_wait:
                self.admit()
                waiting -= 1
            writes = round(30 * TICK * len(self.watching))
            busy = writes * self.write_seconds
            self.admission.count_writes(writes, busy)
            now, loop, frames, dropped, encoders = self.usage
            dropped += 2 * (len(self.watching) >= self.starved_from)
            self.usage = Usage(now + TICK, loop + busy, frames + 8, dropped, encoders)
            self.admission.tick(self.usage)

    def admit(self):
        self.joined = number = self.joined + 1
        self.watching[number] = session = ExitStack()
        session.enter_context(self.admission.admitted(lambda: self.watching.pop(number).close()))


def test_a_rush_that_fits_is_let_in_before_its_clients_give_up():
    machine = Machine(15e-6)
    machine.run(3, waiting=800)
    assert len(machine.watching) == 800 and not machine.admission.refusal()


@pytest.mark.parametrize("write_seconds", [15e-6, 100e-6])
def test_a_rush_that_does_not_fit_leaves_the_event_loop_time_and_is_refused(write_seconds):
    machine = Machine(write_seconds)
    machine.run(10, waiting=9000)
    assert 0.55 < machine.admission.load < 0.95
    assert machine.admission.refusal() == BUSY


def test_if_the_encoder_starves_the_latest_newcomers_go_and_no_earlier_viewer():
    machine = Machine(15e-6, starved_from=700)
    machine.run(3, waiting=900)
    machine.run(10, waiting=0)
    assert 550 < len(machine.watching) < 700
    assert list(machine.watching) == list(range(1, len(machine.watching) + 1))
    machine.run(30, waiting=0)
    settled = len(machine.watching)
    machine.starved_from = 1
    machine.run(10, waiting=0)
    assert len(machine.watching) == settled


def test_encoders_that_are_behind_refuse_only_those_who_need_another():
    machine = Machine(15e-6, starved_from=0, encoders=20)
    machine.run(3, waiting=20)
    assert "encode another stream" in machine.admission.refusal(needs_encoder=True)
    assert not machine.admission.refusal() and len(machine.watching) == 20


@pytest.mark.parametrize("hosting", ["serve", "mounted"])
def test_a_crowd_gets_unbroken_streams(request, hosting):
    """A packet whose reference is missing would give a light viewer a wrong timestamp."""
    url = f"{request.getfixturevalue(hosting)().base}/streams/cam"
    with publishing(url, clip(20, 160, 96)), watch(url, every_frame=True, timeout=20) as viewer:
        seen, refused = asyncio.run(crowd(Address.parse(url), 80, end := time.time() + 7))
        assert any(frame.timestamp > end for frame in viewer)  # each packet's checksum holds
    assert len(seen) + refused == 80 and len(seen) >= 32
    stamps = [[round(at - delay, 4) for at, delay in sightings] for sightings in seen]
    for each in stamps:
        assert len(each) > 20 and each == sorted(set(each))
        assert each[-1] - each[0] < 8


def test_the_cameras_benchmark_watches_every_camera():
    (row,) = reported("bench", "--cameras", 3, "--size", "64x48", "--frames", 4)["results"]
    assert 0 < row["lowest_fps"] <= row["mean_fps"] < 16
