"""A publisher's session: its messages go to the stream's ingest."""

import asyncio
import time
from collections.abc import Set

from sparsecast import Dictionary
from sparsecast_client.capabilities import Feature, stated_features
from sparsecast_client.protocol import (
    Ack,
    Atoms,
    Audio,
    Coded,
    Hello,
    Label,
    Layers,
    Listen,
    Picture,
    Ping,
    Probe,
    Status,
    StreamError,
    Welcome,
    largest_message,
)

from ..ingest.ingest import Ingest
from ..ingest.pictures import accept_picture
from ..ingest.processing import ProcessedFeed
from ..ingest.uplink_control import UplinkControl
from ..input.outbox import Outbox
from ..node import Node
from ..streams.stream import Change, Event, Stream
from ..streams.tracks import LABELS, SOUND
from ..tasks import until_one_ends
from ..threads import in_thread
from .liveness import watch_liveness
from .peer import Peer, unexpected


async def _receive(peer: Peer, ingest: Ingest, max_pixels: int, features: Set[str]) -> None:
    count = 0
    # On Windows the monotonic clock ticks every 16 ms, which is too coarse to time a probe.
    uplink = UplinkControl(time.perf_counter())
    while True:
        match await peer.receive():
            case Picture() as picture:
                ingest.add_frame(*accept_picture(picture, max_pixels))
            case Coded(sent=sent) as coded:
                ingest.add_packet(coded)
                if estimate := uplink.on_packet(time.perf_counter(), sent / 1000, coded.size):
                    await peer.send(estimate)
            case Probe(sent, padding) if Feature.PROBE in features:
                peer.excuse_last()  # there are a dozen at most
                await peer.send(uplink.on_probe(time.perf_counter(), sent / 1000, len(padding)))
                continue
            case Atoms(data=data):
                ingest.stream.add_dictionary(await in_thread(Dictionary.from_bytes, data))
            case Status(live=False) if Feature.OFFLINE in features:
                ingest.go_offline()
                continue
            case Audio(packets) if Feature.AUDIO in features:
                for packet in packets:
                    ingest.add_message(SOUND, packet)
                continue
            case Label(label, seconds) if Feature.LABEL in features:
                ingest.add_message(LABELS, Label.checked(label, seconds).payload())
                continue
            case Listen() if Feature.INPUT in features:
                ingest.stream.set_listening(ingest, True)
                continue
            case Ping() if Feature.PING in features:
                continue
            case message:
                raise unexpected(message, "publisher")
        count += 1
        await peer.send(Ack(count))


async def _report_layers(peer: Peer, stream: Stream, is_understood: bool) -> None:
    """Tells a publisher that encodes whenever the need for layers changes."""
    changed = asyncio.Event()

    def on_event(event: Event) -> None:
        if is_understood and event in (Change.LAYERS, Change.VERSION):
            changed.set()

    needed = True
    on_event(Change.LAYERS)
    stream.subscribe(on_event)
    try:
        while await changed.wait():
            changed.clear()
            if needed != stream.needs_layers(stream.main_track):
                needed = not needed
                await peer.send(Layers(needed))
    finally:
        stream.unsubscribe(on_event)


def _processed_from(node: Node, source: str) -> list[str]:
    feeds = dict(node.feeds).items()
    return [
        name for name, feed in feeds if isinstance(feed, ProcessedFeed) and feed.source == source
    ]


async def serve_publisher(peer: Peer, node: Node, name: str, hello: Hello) -> None:
    quality = node.settings.quality.updated(hello.options)
    max_pixels = node.settings.max_pixels
    shared = hello.shared()
    if name in node.feeds:
        raise StreamError("taken", f"{name} is one of the server's own streams")
    async with node.ingests.open(name, quality, hello.resume) as ingest:
        peer.largest_message = largest_message(max_pixels, Feature.ARRAYS in shared.features)
        format_version = min(shared.format_version, node.settings.format_version)
        dictionary = node.dictionary.for_version(format_version).without_scene
        options = quality.options() | {"dictionary": dictionary.id}
        processed = _processed_from(node, name)
        welcome = Welcome(
            options,
            max_pixels,
            hello.agreed_version(),
            format_version,
            quality.preset_named,
            processed,
            node.settings.max_message_rate,
            stated_features(),
            float(quality.max_delay),
            keeps_past=node.settings.keeps_past,
        )
        with Outbox(ingest.stream, Feature.INPUT in shared.features) as outbox:
            await peer.send(welcome)
            await until_one_ends(
                _report_layers(peer, ingest.stream, Feature.LAYERS in shared.features),
                _receive(peer, ingest, max_pixels, shared.features),
                outbox.run(peer.send_bytes),
                watch_liveness(peer, Feature.PING in shared.features),
                ingest.failure(),
            )
