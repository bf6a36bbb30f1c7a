"""Pacing against a simulated link and clock."""

import heapq
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast import Decoder, Packet
from sparsecast_server.delivery.pacer import KEY_TIMEOUT, Pacer
from sparsecast_server.delivery.packet_pair import PROBES
from sparsecast_server.delivery.rendition_choice import BEHIND, needed_bitrates
from sparsecast_server.delivery.states import State
from sparsecast_server.streams.gop_cache import GopCache
from tests.support import clip, packets_of

LADDER = (2e6, 5e5, 1.25e5)
# Format 1 keeps to its cycle of layers, whatever the picture does.
PACKETS = [Packet.parse(data) for data in packets_of(clip(120, 16, 16), layers=3, version=1)]
WEIGHTS = (2.2, 0.4, 0.8, 0.4)


def simulate(
    bitrate, seconds, round_trip=0.002, start=0.0, skips_acks=False, key_weight=9, handshake=None
):
    """What the viewer shows, as (time, delay, rendition), and every packet that it is sent."""
    pacer = Pacer(start, round_trip if handshake is None else handshake)
    gops, shown, sent, acks, free, numbers = {}, [], [], [], 0.0, count(1)
    for tick in range(int(300 * seconds)):
        now, index = tick / 300, tick // 10 % 120
        for rendition, rate in enumerate(LADDER if tick % 10 == 0 else ()):
            size = int(rate / 240 * (WEIGHTS[index % 4] if index else key_weight))
            packet = Packet(PACKETS[index].data.ljust(size), PACKETS[index].header)
            if index:
                gops[rendition].append(packet, now)
            else:
                gops[rendition] = GopCache(packet, now)
        while acks and acks[0][0] <= now:
            pacer.acknowledge(heapq.heappop(acks)[1], now)
        while now >= start and (taken := pacer.take(now, gops, LADDER, 0.15 * skips_acks)):
            entry, show, ack, _ = taken
            free = max(free, now)
            while not bitrate(free):
                free += 0.01
            free += 8 * len(entry.packet) / bitrate(free)
            number = next(numbers)
            if ack:
                heapq.heappush(acks, (free + round_trip, number))
            sent.append(PACKETS[entry.packet.header.number])
            shown += [
                (free + round_trip / 2, free + round_trip / 2 - entry.arrived, pacer.rendition)
            ] * show
    return np.array(shown), sent


def between(shown, start, end):
    return shown[(start <= shown[:, 0]) & (shown[:, 0] < end)]


@pytest.mark.parametrize("round_trip", [0.002, 0.2])
@pytest.mark.parametrize("skips_acks", [False, True])
def test_a_fast_link_gets_every_full_size_frame(round_trip, skips_acks):
    shown = between(simulate(lambda now: 2e7, 20, round_trip, 3.5, skips_acks)[0], 6, 19)
    assert len(shown) == pytest.approx(13 * 30, abs=1)
    assert not shown[:, 2].any()


@pytest.mark.parametrize("start", [1.6, 2.1, 2.6, 3.1])
@pytest.mark.parametrize("round_trip", [0.2, 0.4])
def test_distance_alone_never_costs_a_newcomer_its_size(start, round_trip):
    shown, _ = simulate(lambda now: 2e7, start + 4, round_trip, start, key_weight=4)
    assert len(shown) > 60 and not shown[:, 2].any()


@pytest.mark.parametrize("round_trip", [0.2, 0.4])
def test_a_distant_viewer_recovers_from_a_gateway_that_shortens_the_handshake(round_trip):
    shown, _ = simulate(lambda now: 2e7, 40, round_trip, 2.1, handshake=0.002)
    settled = between(shown, 30, 39)
    assert len(settled) == pytest.approx(9 * 30, abs=1)
    assert not settled[:, 2].any()


def test_a_newcomer_gets_a_quarter_of_the_packets_and_no_replay():
    shown, sent = simulate(lambda now: 1e8, 3.6, start=3.51)
    assert len(sent) <= 105 // 4 + 6
    assert shown[0, 0] < 3.51 + 0.3 and shown[:, 1].max() < 0.1


def test_a_slightly_thin_link_sheds_layers_first():
    shown = between(simulate(lambda now: 1.8e6, 12)[0], 2, 12)
    assert 100 < len(shown) < 290
    assert not shown[:, 2].any()


@pytest.mark.parametrize("round_trip", [0.002, 0.2])
@pytest.mark.parametrize("skips_acks", [False, True])
def test_a_thin_link_stays_live_and_climbs_back(round_trip, skips_acks):
    shown = simulate(
        lambda now: 2e5 if 5 < now < 35 else 2e7, 60, round_trip, skips_acks=skips_acks
    )[0]
    thin, after = between(shown, 12, 35), between(shown, 55, 59)
    assert len(thin) >= 7 * 23 and thin[:, 1].max() < 1
    assert len(after) >= 119 and not after[:, 2].any()


@pytest.mark.parametrize("start", [0, 0.5, 1.5, 2.5, 3.5])
@pytest.mark.parametrize("key_weight", [2.2, 4, 9])
def test_a_newcomer_on_a_thin_link_waits_for_only_one_large_key_frame(start, key_weight):
    shown, _ = simulate(lambda now: 2e5, start + 10, start=start, key_weight=key_weight)
    small = shown[shown[:, 2] > 0]
    assert small[0, 0] < start + 6  # a large key frame takes three seconds
    assert between(small, start + 6, start + 10)[:, 1].max() < 1


def test_delay_returns_to_its_baseline_after_a_stall():
    shown = simulate(lambda now: 0 if 3 < now < 9 else 2e7, 14)[0]
    assert between(shown, 10, 14)[:, 1].max() < 0.1


@given(
    st.lists(st.sampled_from([0, 6e4, 2e5, 1e6, 2e7]), min_size=6, max_size=6),
    st.floats(0, 0.4),
    st.floats(0, 4),
)
def test_whatever_is_sent_decodes(rates, round_trip, start):
    sent, decoder = (
        simulate(lambda now: rates[int(now)] if now < 6 else 1e6, 7, round_trip, start)[1],
        Decoder(),
    )
    assert [decoder.decode(packet).width for packet in sent] == [16] * max(len(sent), 1)


def test_an_acknowledgement_of_nothing_is_refused():
    with pytest.raises(ValueError, match="does not match"):
        Pacer(0, 0).acknowledge(1, 0)


def grown_gop(packets, size):
    gop = GopCache(Packet(PACKETS[0].data.ljust(size), PACKETS[0].header), 0)
    for packet in PACKETS[1:packets]:
        gop.append(Packet(packet.data.ljust(size), packet.header), 0)
    return gop


def probed(bitrate, round_trip=0.01, second_bitrate=None):
    pacer = Pacer(0, round_trip, can_probe=True)
    assert pacer.start_probing(0, LADDER) and not pacer.start_probing(0, LADDER)
    first = pacer.wants_video and pacer.rendition
    pacer.acknowledge(1, round_trip)
    pacer.acknowledge(2, now := round_trip + 8 * PROBES[1] / bitrate)
    if pacer.start_probing(now, LADDER):
        pacer.acknowledge(3, now + round_trip)
        pacer.acknowledge(4, now + round_trip + 8 * PROBES[1] / (second_bitrate or bitrate))
    return pacer, first


@pytest.mark.parametrize(("bitrate", "rendition"), [(1e9, 0), (8e5, 0), (2e5, 2), (2e4, 2)])
def test_probes_choose_the_first_rendition_and_a_distant_viewer_starts_small(bitrate, rendition):
    for round_trip, meanwhile in (0.01, False), (0.4, 2):
        pacer, first = probed(bitrate, round_trip)
        assert (first, pacer.rendition) == (meanwhile, rendition)


def test_a_viewer_that_was_busy_for_a_moment_is_not_taken_for_a_thin_link():
    assert probed(2e5, second_bitrate=1e9)[0].rendition == 0


def test_a_thin_newcomer_asks_once_for_a_key_frame_and_does_without_if_none_comes():
    for key_comes in (True, False):
        pacer, _ = probed(2e5)
        gops = {2: grown_gop(100, 1000)}
        assert not pacer.take(1, gops, LADDER) and pacer.take_key_request()
        assert not pacer.take(1.1, gops, LADDER) and not pacer.take_key_request()
        if key_comes:
            gops[2] = grown_gop(1, 1000)
        delivery = pacer.take(1.2 if key_comes else 1 + KEY_TIMEOUT, gops, LADDER)
        assert delivery.entry is gops[2].entries[0]


def test_a_calm_scene_needs_less_than_its_ceiling():
    gop = grown_gop(1, 2000)
    gop.append(PACKETS[1], 3)
    assert needed_bitrates(LADDER, {1: gop}, 1) == [pytest.approx(4 * 16_000 / BEHIND), *LADDER[1:]]
    assert needed_bitrates(LADDER, {1: grown_gop(1, 2000)}, 1) == LADDER


def test_a_viewer_passes_through_its_states():
    pacer, _ = probed(2e5)
    gops = {2: grown_gop(100, 1000)}
    states = [pacer.state]
    for step in (
        lambda: pacer.take(1, gops, LADDER),
        lambda: gops.update({2: grown_gop(1, 100)}) or pacer.take(1.1, gops, LADDER),
        lambda: gops[2].append(PACKETS[1], 1.1) or pacer.take(1.1, gops, LADDER),
        lambda: pacer.hold_for_ack(1.1),
        lambda: pacer.set_paused(True, 1.1),
        lambda: pacer.limit_to(1, 1.1) or pacer.acknowledge(7, 1.2),
        lambda: pacer.set_paused(False, 1.2),
    ):
        step()
        states.append(pacer.state)
    names = "JOINING AWAITING_KEY SHOWING KEEPING_UP SHOWING PAUSED PAUSED JOINING"
    assert states == [State[name] for name in names.split()]
