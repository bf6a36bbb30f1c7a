"""The WebAssembly decoder in Chromium, beside the native one."""

import base64
import gzip
import shutil
import time
from importlib.util import find_spec
from typing import Any

from sparsecast import Decoder
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast_client.assets import WEB

from .codec import Clip

_RUNS = 7
_PREPARE = """async ([file, texts]) => {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const decoder = await (await import("./decoder.js")).Decoder.create();
  const dictionary = await (await import("./dictionary.js")).parseDictionary(bytes(file));
  decoder.dictionaries.set(dictionary.id, dictionary);
  const packets = texts.map(bytes);
  globalThis.run = () => {
    const began = performance.now();
    packets.forEach((packet) => decoder.decode(packet));
    return [(performance.now() - began) / 1000, decoder.planes()[0].reduce((a, b) => a + b, 0)];
  };
}"""


def compare(clip: Clip, **options: Any) -> dict[str, float]:
    """The best of several runs of each, taken in turn. The page is served from memory."""
    if not find_spec("playwright"):
        raise ValueError("--browser needs Playwright and Chromium: pip install playwright")
    from playwright.sync_api import Route, sync_playwright

    def serve(route: Route) -> None:
        name = route.request.url.rpartition("/")[2]
        route.fulfill(path=WEB / name) if name else route.fulfill(content_type="text/html", body="")

    encoder = StreamEncoder(EncoderConfig.checked(**options))
    packets = [bytes(encoder.encode(frame)) for frame in clip.frames]
    expected = int(encoder.frame_coder.workspace.planes(encoder.frame_coder.recon)[0].sum())
    decoder = Decoder("cpu", 1, [encoder.config.dictionary])
    native = []
    web = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.route("**/*", serve)
        page.goto("http://bench.invalid/")
        file, *texts = (
            base64.b64encode(d).decode() for d in (bytes(encoder.config.dictionary), *packets)
        )
        page.evaluate(_PREPARE, [file, texts])
        for _ in range(_RUNS):
            seconds, total = page.evaluate("run()")
            if total != expected:
                raise AssertionError("the browser's picture differs from the encoder's")
            began = time.perf_counter()
            for packet in packets:
                decoder.decode(packet)
            native.append(time.perf_counter() - began)
            web.append(seconds)
    scripts = b"".join(path.read_bytes() for path in WEB.glob("*.js"))
    return {
        "native_fps": len(packets) / min(native),
        "browser_fps": len(packets) / min(web),
        "browser_to_native": min(native) / min(web),
        "wasm_gzip_bytes": len(gzip.compress((WEB / "decoder.wasm").read_bytes())),
        "all_scripts_gzip_bytes": len(gzip.compress(scripts)),
    }
