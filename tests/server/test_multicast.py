"""One pass for the viewers that keep up."""

from hypothesis import given
from hypothesis import strategies as st

from sparsecast_client.protocol import Coded, parse
from sparsecast_server.delivery.viewer_protocol import Variant
from sparsecast_server.sessions.multicast import Multicast
from sparsecast_server.streams.gop_cache import GopCache
from tests.server.test_pacer import PACKETS

COMPACT = Variant(compact=True, show=True, ack=False, delay=0.0)
FULL = Variant(compact=False, show=True, ack=False, delay=0.25)


class Member:
    def __init__(self, multicast):
        self.payloads, self.ends, self.turns = [], [], 0
        self.multicast = multicast
        multicast.add(self)

    def be_carried(self, until, variant=COMPACT):
        self.multicast.carry(self, self.payloads.append, variant, until)

    def send_due(self):
        self.turns += 1

    def on_multicast_end(self, last_sent):
        self.ends.append(last_sent)

    @property
    def messages(self):
        return [parse(payload.data) for payload in self.payloads]


def started(members):
    multicast, gop = Multicast(), GopCache(PACKETS[0], 0)
    multicast.send(gop, 0)
    return multicast, gop, [Member(multicast) for _ in range(members)]


def grow(gop, count=1):
    for _ in range(count):
        gop.append(PACKETS[len(gop.entries)], 0)
    return gop


def test_a_burst_is_serialised_once_for_each_variant_and_others_pace_themselves():
    multicast, gop, (first, second, old, pacing) = started(4)
    first.be_carried(1)
    second.be_carried(1)
    old.be_carried(1, FULL)
    written = multicast.send(grow(gop, 2), 0.1)
    assert first.messages == [Coded(packet.data, ack=False) for packet in PACKETS[1:3]]
    assert old.messages == [Coded(packet.data, True, 0.25, False) for packet in PACKETS[1:3]]
    assert first.payloads == second.payloads != old.payloads
    assert [member.turns for member in (first, old, pacing)] == [0, 0, 1]
    assert (written.messages, written.packet_bytes) == (6, 3 * sum(map(len, PACKETS[1:3])))
    assert multicast.payloads_of(PACKETS[2])[COMPACT] is first.payloads[1]


def test_a_member_is_released_when_its_time_is_up_and_told_what_it_was_sent():
    multicast, gop, (member,) = started(1)
    member.be_carried(1)
    multicast.send(grow(gop, 3), 0.9)
    multicast.send(grow(gop), 1)
    assert (len(member.payloads), member.ends, member.turns) == (3, [3], 1)


def test_an_earlier_time_does_not_end_a_later_stay():
    multicast, gop, (member,) = started(1)
    member.be_carried(1)
    multicast.release(member)
    member.be_carried(2)
    multicast.send(grow(gop), 1.5)
    assert (len(member.payloads), member.ends) == (1, [0])


def test_a_key_frame_goes_through_every_members_pacer():
    multicast, gop, (member,) = started(1)
    member.be_carried(9)
    multicast.send(grow(gop), 0)
    assert multicast.send(GopCache(PACKETS[0], 1), 1).messages == 0
    assert (len(member.payloads), member.ends, member.turns) == (1, [1], 1)


def test_a_member_that_has_left_hears_nothing_more():
    multicast, gop, (member,) = started(1)
    member.be_carried(1)
    multicast.remove(member)
    multicast.send(grow(gop), 0)
    multicast.send(grow(gop), 2)
    assert (member.payloads, member.ends, member.turns) == ([], [0], 0)


@given(st.lists(st.tuples(st.integers(1, 3), st.sampled_from([None, 0, 1, 5])), max_size=30))
def test_a_member_is_told_of_exactly_the_packets_that_were_written_for_it(steps):
    multicast, gop, (member,) = started(1)
    starts = []
    for now, (packets, stay) in enumerate(steps):
        if stay is not None:
            multicast.release(member)
            member.be_carried(now + stay)
            starts.append(len(gop.entries))
        multicast.send(grow(gop, packets), now)
    multicast.release(member)
    told = [
        i for start, end in zip(starts, member.ends, strict=True) for i in range(start, end + 1)
    ]
    assert [message.data for message in member.messages] == [PACKETS[i].data for i in told]
