"""The WebAssembly decoder and encoder in Chromium, beside the native ones."""

import gzip
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparsecast import Decoder, Dictionary, Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast_client import publish
from sparsecast_client.assets import WEB
from sparsecast_client.protocol import Picture

from .chromium import chromium
from .codec import Clip
from .peers import FPS
from .server import free_port, playing, running_server
from .throttle import Throttle

_RUNS = 7
_THIN_BITRATE = 200e3
_NOTE_PICTURES = """addEventListener("picture", ({detail}) => {
  globalThis.firstPicture ??= performance.now() / 1000;
  if (!detail.preview) globalThis.firstFrame ??= performance.now() / 1000;
}, true)"""
_LOAD = """async (count) => {
  const load = async (name) => (await fetch(name)).arrayBuffer();
  const { parseDictionary } = await import("./codec/dictionary.js");
  globalThis.dictionary = await parseDictionary(new Uint8Array(await load("0.input")));
  globalThis.inputs = [];
  for (let i = 1; i <= count; i++) inputs.push(await load(`${i}.input`));
  globalThis.encoderModule = await WebAssembly.compile(await load("encoder/encoder.wasm"));
}"""
_DECODE = """async () => {
  globalThis.decoder ??= await (await import("./codec/decoder.js")).Decoder.create();
  decoder.dictionaries.set(dictionary.id, dictionary);
  const began = performance.now();
  inputs.forEach((packet) => decoder.decode(new Uint8Array(packet)));
  return [(performance.now() - began) / 1000, decoder.planes()[0].reduce((a, b) => a + b, 0)];
}"""
_ENCODE = """async ([quality, times]) => {
  const { LiveEncoder } = await import("./encoder/live.js");
  const pictures = inputs.map((await import("./protocol/msgpack.js")).unpack);
  const encoder = new LiveEncoder(encoderModule, dictionary, quality);
  const began = performance.now();
  const packets = pictures.map((picture, i) => encoder.encode(picture, times[i]));
  return [(performance.now() - began) / 1000, packets.map((await import("./codec/packet.js")).hex)];
}"""


def page_with(browser: Any, dictionary: Dictionary, inputs: Sequence[bytes]) -> Any:
    """Opens a page that holds a dictionary, and packets or picture messages, without a server."""
    files = [bytes(dictionary), *inputs]

    def serve(route: Any) -> None:
        name = route.request.url.split("/", 3)[3]
        if name.endswith(".input"):
            route.fulfill(body=files[int(name.partition(".")[0])])
        elif name:
            route.fulfill(path=WEB / name)
        else:
            route.fulfill(content_type="text/html", body="")

    page = browser.new_page()
    page.route("**/*", serve)
    page.goto("http://bench.invalid/")
    page.evaluate(_LOAD, len(inputs))
    return page


def encode_in(page: Any, quality: Quality, times: Sequence[float]) -> tuple[float, list[bytes]]:
    """Has a page encode its pictures as a live stream. Returns the seconds and the packets."""
    seconds, packets = page.evaluate(_ENCODE, [quality.options(), list(times)])
    return seconds, [bytes.fromhex(packet) for packet in packets]


def encode_natively(
    frames: Sequence[Frame], dictionary: Dictionary, quality: Quality, times: Sequence[float]
) -> tuple[float, list[bytes]]:
    """Works like `encode_in`."""
    encoder = LiveEncoder(quality, dictionary, "cpu", threads=1)
    began = time.perf_counter()
    packets = [bytes(encoder.encode(*timed)) for timed in zip(frames, times, strict=True)]
    return time.perf_counter() - began, packets


def _decoders(browser: Any, clip: Clip, config: EncoderConfig) -> tuple[float, float]:
    encoder = StreamEncoder(config)
    packets = [bytes(encoder.encode(frame)) for frame in clip.frames]
    expected = int(
        encoder.frame_coder.workspace.planes(encoder.frame_coder.driver.result.recon)[0].sum()
    )
    decoder = Decoder("cpu", 1, [config.dictionary])
    page = page_with(browser, config.dictionary, packets)
    native = []
    web = []
    for _ in range(_RUNS):
        seconds, total = page.evaluate(_DECODE)
        if total != expected:
            raise AssertionError("the browser's picture differs from the encoder's")
        web.append(seconds)
        began = time.perf_counter()
        for packet in packets:
            decoder.decode(packet)
        native.append(time.perf_counter() - began)
    return min(native), min(web)


def _encoders(
    browser: Any, clip: Clip, dictionary: Dictionary, quality: Quality
) -> tuple[float, float, bool]:
    times = [number / FPS for number in range(len(clip.frames))]
    # The browser's encoder has only square pixels.
    frames = [
        Frame(frame.planes, seconds, replace(frame.look, aspect=(1, 1)))
        for frame, seconds in zip(clip.frames, times, strict=True)
    ]
    page = page_with(browser, dictionary, [bytes(Picture.of(frame)) for frame in frames])
    native = []
    web = []
    for _ in range(_RUNS):
        web.append(encode_in(page, quality, times))
        native.append(encode_natively(frames, dictionary, quality, times))
    return min(native)[0], min(web)[0], native[0][1] == web[0][1]


def _first_visit(browser: Any, clip: Clip) -> list[float]:
    """Returns the seconds to any picture and to the video, with an empty cache on a thin link."""
    port = free_port()
    with (
        running_server("--port", str(port)),
        publish(f"http://127.0.0.1:{port}/streams/cam") as stream,
        playing(stream, clip.frames),
        Throttle("127.0.0.1", port, _THIN_BITRATE) as link,
        browser.new_context() as context,
    ):
        context.add_init_script(_NOTE_PICTURES)
        page = context.new_page()
        page.goto(f"http://127.0.0.1:{link.port}/streams/cam")
        page.wait_for_function("() => globalThis.firstFrame", timeout=60_000)
        return list(page.evaluate("[firstPicture, firstFrame]"))


def compare(clip: Clip, **options: Any) -> dict[str, float]:
    """Returns the best of several runs of each, taken in turn. The encoders code a live stream."""
    config = EncoderConfig.checked(**options)
    quality = Quality().updated({name: options.get(name) for name in Quality().options()})
    count = len(clip.frames)
    with chromium() as browser:
        native, web = _decoders(browser, clip, config)
        native_encoder, web_encoder, same = _encoders(browser, clip, config.dictionary, quality)
        first_picture, first_frame = _first_visit(browser, clip)
    return {
        "native_fps": count / native,
        "browser_fps": count / web,
        "browser_to_native": native / web,
        "native_encoder_fps": count / native_encoder,
        "browser_encoder_fps": count / web_encoder,
        "browser_encoder_to_native": native_encoder / web_encoder,
        "encoders_wrote_same_bytes": same,
        "first_picture_seconds_at_200k": first_picture,
        "first_video_seconds_at_200k": first_frame,
        "wasm_gzip_bytes": _gzip_size([WEB / "codec/decoder.wasm"]),
        "all_scripts_gzip_bytes": _gzip_size(set(WEB.rglob("*.js")) - set(WEB.glob("encoder/*"))),
        "encoder_gzip_bytes": _gzip_size((WEB / "encoder").iterdir()),
    }


def _gzip_size(paths: Iterable[Path]) -> int:
    return sum(len(gzip.compress(path.read_bytes())) for path in paths)
