"""The pages and the player, in real Chromium."""

import base64
import hashlib
import http.server
import sys
import threading
from functools import partial

import msgpack
import numpy as np
from playwright.sync_api import expect

import sparsecast
from sparsecast import Decoder, Dictionary, Encoder, Frame, Look
from sparsecast.metrics import psnr
from sparsecast_client import publish, watch
from sparsecast_client.protocol import Coded, Hello
from tests.codec.test_frame import BARS
from tests.server.test_access import socket_to
from tests.support import (
    ROOT,
    UNUSUAL_VALUES,
    clip,
    custom_dictionary,
    eventually,
    extreme_clip,
    fixed_camera,
    free_port,
    packets_of,
    process,
    program,
    publishing,
    scene_dictionary,
)
from tests.vectors import MESSAGES, vectors
from tests.web.pictures import CAMERA, canvas

expect.set_options(timeout=30_000)

DECODE = """async ([file, packets]) => {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const decoder = await (await import("./web/codec/decoder.js")).Decoder.create();
  const dictionary = await (await import("./web/codec/dictionary.js")).parseDictionary(bytes(file));
  decoder.dictionaries.set(dictionary.id, dictionary);
  const results = [];
  for (const packet of packets) {
    try {
      decoder.decode(bytes(packet));
      const hash = await crypto.subtle.digest("SHA-256", decoder.rgba());
      const planes = await crypto.subtle.digest("SHA-256", await new Blob(decoder.planes()).arrayBuffer());
      results.push([hash, planes].map((digest) => btoa(String.fromCharCode(...new Uint8Array(digest)))));
    } catch (error) {
      results.push(error.constructor.name);
    }
  }
  return results;
}"""


def text(data):
    return base64.b64encode(data).decode()


def natively(dictionary, packets):
    decoder = Decoder(dictionaries=[dictionary])
    for packet in packets:
        try:
            frame = decoder.decode(packet)
        except sparsecast.DecodeError:
            yield "DecodeError"
            continue
        rgba = np.pad(frame.to_rgb(), ((0, 0), (0, 0), (0, 1)), constant_values=255)
        workspace = decoder._stream[1].workspace
        padded = workspace._pictures[workspace.stages.recon]
        yield [text(hashlib.sha256(array.tobytes()).digest()) for array in (rgba, padded)]


def test_the_browser_decodes_bit_for_bit(serve, visit):
    page, default = visit(serve().base), Dictionary.load("default")
    packets = packets_of([frame.at(i) for i, frame in enumerate(clip(300, 67, 35))], layers=3)
    for size in ((1, 1), (17, 15), (40, 600)):
        packets += packets_of(clip(5, *size, speed=6), preset="quality", solver="mpgbp")
    packets += packets_of(extreme_clip(), qp=0) + packets_of(clip(9), layers=3)[::2]
    packets += [packets[-2], packets[-1][:-1], b"", packets[0][:30], packets[0]]
    for dictionary, stream in [
        (default, packets),
        *((vector.dictionary, vector.packets) for vector in vectors()),
    ]:
        assert page.evaluate(DECODE, [text(bytes(dictionary)), list(map(text, stream))]) == list(
            natively(dictionary, stream)
        )


def test_the_browser_reads_and_writes_version_1_messages(serve, visit):
    repack = """async (messages) => {
      const { pack, unpack } = await import("./web/protocol/msgpack.js");
      return messages.map((bytes) => [...pack(unpack(Uint8Array.from(bytes).buffer))]);
    }"""
    results = visit(serve().base).evaluate(repack, list(map(list, MESSAGES.values())))
    assert [msgpack.unpackb(bytes(data)) for data in results] == list(
        map(msgpack.unpackb, MESSAGES.values())
    )


def test_a_shared_camera_shows_on_a_second_page(serve, visit):
    server = serve("--bitrate", "5M")
    home = visit(server.base)
    home.get_by_role("button", name="Share camera").click()
    expect(home.locator("#state")).to_have_text("live")
    viewer = visit(home.locator("#watch").inner_text())
    assert psnr(canvas(viewer), CAMERA.to_rgb()) > 32
    expect(viewer.locator("#delay")).to_contain_text("ms")
    listing = visit(server.base)
    assert canvas(listing).shape == (240, 320, 3)
    home.get_by_role("button", name="Stop").click()
    expect(viewer.get_by_role("status")).to_have_text("Offline")
    home.get_by_role("button", name="Share screen").click()
    expect(viewer.locator("#state")).to_have_text("live")


def test_away_from_localhost_the_camera_needs_tls(serve, visit):
    plain = visit(f"http://video.test:{serve('--allow-host', 'video.test').port}/publish")
    expect(plain.get_by_role("alert")).to_contain_text("--self-signed")
    base = f"https://video.test:{serve('--allow-host', 'video.test', '--self-signed', '--bitrate', '5M').port}"
    page = visit(f"{base}/publish")
    page.get_by_role("button", name="Share camera").click()
    assert psnr(canvas(visit(f"{base}/streams/cam")), CAMERA.to_rgb()) > 28


def test_colour_bars_sizes_and_a_custom_dictionary(serve, visit):
    server = serve("--watch-token", "é<b>")
    expect(visit(server.url("cam")).get_by_role("status")).to_contain_text("token")
    page = visit(server.url("cam") + "#token=%C3%A9%3Cb%3E")
    with publish(server.url("cam"), dictionary=custom_dictionary(), qp=5, bitrate="9M") as stream:
        for height, look in ((16, Look("bt601")), (48, Look("bt709")), (32, Look("bt709", True))):
            stream.send(Frame.from_rgb(BARS[None].repeat(height, 0).repeat(16, 1), look=look))
            eventually(lambda height=height: len(canvas(page)) == height)
            assert np.abs(canvas(page)[8, 8::16].astype(int) - BARS).max() <= 3


def test_a_scene_reaches_a_page_that_has_the_watch_token(serve, visit):
    server, frames = serve("--watch-token", "secret"), fixed_camera(1, first=40)
    with publishing(server.url("cam"), frames, dictionary=scene_dictionary()):
        page = visit(server.url("cam") + "#token=secret")
        assert psnr(canvas(page), frames[0].to_rgb()) > 27


def test_the_overlay_tints_the_coded_patches_and_draws_the_motion(serve, visit):
    server, frames = serve(), clip(2, 96, 64, speed=4)
    page = visit(server.url("cam"))
    page.get_by_role("button", name="Codec overlay").click()
    encoder = Encoder(qp=30)
    with socket_to(server) as socket:
        socket.send(bytes(Hello("publish")))
        for frame in frames:
            socket.send(bytes(Coded(bytes(encoder.encode(frame)))))
        plain = encoder.reconstruction().to_rgb().astype(int)
        blocks = encoder._stream.frame_coder.workspace.symbols().blocks
        counts = np.where(blocks["large"][..., None], blocks["counts"][..., :1], blocks["counts"])
        coded = (counts[..., :4] > 0).reshape(4, 6, 2, 2).swapaxes(1, 2).reshape(8, 12)
        assert 5 < coded.sum() < 90

        def tinted():
            changed = (canvas(page) != plain).any(axis=2)
            return changed.reshape(8, 8, 12, 8).mean(axis=(1, 3)) > 0.6

        eventually(lambda: np.array_equal(tinted(), coded))
        # The pan is 5 pixels across and 2 down, so a skipped block has a line from its centre.
        row, column = np.argwhere(
            (blocks["vectors"][..., 0, :] == (20, 8)).all(2) & ~counts.any(2)
        )[0]
        changed = (canvas(page) != plain).any(axis=2)[16 * row :, 16 * column :]
        assert changed[9, 10] and not changed[6, 5]


def test_a_hidden_tab_pauses_and_a_restart_is_survived(serve, visit):
    server = serve("--demo")
    page = visit(server.url("demo"))
    canvas(page)
    hide = "(hidden) => { Object.defineProperty(document, 'hidden', {value: hidden, configurable: true}); document.dispatchEvent(new Event('visibilitychange')); }"
    for hidden in (True, False):
        page.evaluate(hide, hidden)
        eventually(
            lambda hidden=hidden: (
                server.metric('sparsecast_renditions{stream="demo"}') == (not hidden)
            )
        )
    server.stop()
    expect(page.locator("#state")).to_have_text("connecting")
    serve("--demo", port=server.port)
    expect(page.locator("#fps")).to_contain_text("fps")


def test_sixteen_players_on_another_sites_page_come_and_go(serve, visit, tmp_path):
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    ) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        server = serve("--allow-origin", origin := f"http://127.0.0.1:{site.server_port}")
        players = f'<sparsecast-player src="{server.url("cam")}"></sparsecast-player>' * 16
        (tmp_path / "index.html").write_text(
            f'<script type="module" src="{server.base}/web/player.js"></script><body>{players}'
        )
        with publishing(server.url("cam"), clip(1)):
            page = visit(origin)
            for _ in range(2):
                assert all(
                    psnr(canvas(page, index), clip(1)[0].to_rgb()) > 25 for index in range(16)
                )
                page.evaluate("document.body.innerHTML = ''")
                eventually(lambda: server.streams()["cam"]["viewers"] == 0)
                page.evaluate("(html) => document.body.innerHTML = html", players)
        site.shutdown()


def test_recordings_and_local_files_play_and_seek(serve, visit, tmp_path):
    (tmp_path / "r" / "cam").mkdir(parents=True)
    with sparsecast.open(
        path := tmp_path / "r/cam/20260101T000000.000Z.spc", "w", keyint=8
    ) as writer:
        for frame in clip(20):
            writer.write(frame)
    with sparsecast.open(path) as reader:
        frames = list(reader)
    page = visit(serve("--record", tmp_path / "r").base + "/recordings")
    page.locator(".row").click()
    eventually(lambda: np.array_equal(canvas(page), frames[-1].to_rgb()))
    page.locator("#seek").fill("0.35")
    eventually(lambda: np.array_equal(canvas(page), frames[10].to_rgb()))
    drop = """(bytes) => { const dataTransfer = new DataTransfer(); dataTransfer.items.add(new File([Uint8Array.from(atob(bytes), (c) => c.charCodeAt(0))], "<i>.spc"));
      dispatchEvent(new DragEvent("drop", { dataTransfer })); }"""
    page.evaluate(drop, text(path.read_bytes()[: reader.keys[2][2] + 9]))
    eventually(lambda: np.array_equal(canvas(page), frames[15].to_rgb()))
    expect(page.locator("#title")).to_have_text("<i>.spc")
    page.evaluate(drop, text(b"not video at all"))
    expect(page.get_by_role("status")).to_contain_text("not a sparsecast file")


def test_the_mounted_example(visit):
    port = free_port()
    with process(
        [
            sys.executable,
            "-m",
            "uvicorn",
            "--app-dir",
            ROOT / "examples",
            "--port",
            port,
            "mounted_app:app",
        ],
        port,
    ):
        assert canvas(visit(f"http://127.0.0.1:{port}/")).shape == (240, 320, 3)
        assert next(watch(f"http://127.0.0.1:{port}/video/streams/waves", timeout=20)).width == 320


def test_two_nodes_behind_the_shipped_nginx_configuration(serve, visit, redis, tmp_path):
    with redis():
        nodes, port = (
            [serve("--broker", redis.url, "--bitrate", "5M") for _ in range(2)],
            free_port(),
        )
        site = (ROOT / "docker" / "nginx.conf").read_text().replace("8080", f"127.0.0.1:{port}")
        for number, node in enumerate(nodes, 1):
            site = site.replace(f"node{number}:8000", f"127.0.0.1:{node.port}")
        folders = "".join(
            f"{kind}_temp_path {tmp_path};"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (tmp_path / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {tmp_path}/pid; events {{}} http {{ access_log off; {folders} {site} }}"
        )
        with process([program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"], port):
            home = visit(f"http://127.0.0.1:{port}/video")
            home.get_by_role("button", name="Share camera").click()
            expect(home.locator("#state")).to_have_text("live")
            viewer = visit(home.locator("#watch").inner_text())
            assert psnr(canvas(viewer), CAMERA.to_rgb()) > 32
            origin = next(
                node for node in nodes if node.metric('sparsecast_frames_total{stream="cam"}')
            )
            origin.process.kill()
            nodes.remove(origin)
            eventually(
                lambda: (
                    nodes[0].metric('sparsecast_frames_total{stream="cam"}')
                    and nodes[0].metric('sparsecast_viewers{stream="cam"}')
                )
            )
            expect(viewer.locator("#state")).to_have_text("live")


def test_the_page_reads_past_any_msgpack_value(serve, visit):
    page = visit(serve().base)
    script = """async (bytes) => {
        const { unpack } = await import("./web/protocol/msgpack.js");
        return unpack(new Uint8Array(bytes).buffer);
    }"""
    for value in UNUSUAL_VALUES:
        data = b"\x83\xa1a" + value + b"\xa1b\x07\x91\xa1b" + value
        message = page.evaluate(script, list(data))
        assert message["b"] == 7
        if 0xCA <= value[0] <= 0xD3:
            assert float(message["a"]) == float(msgpack.unpackb(value))
