"""Sound in real browsers. What reaches the output is read back by an analyser."""

import json
import os
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from deno import find_deno_bin
from playwright.sync_api import expect

from sparsecast import Frame
from sparsecast_client import publish, watch
from sparsecast_client.assets import WEB
from tests.support import eventually, free_port, in_background, process, program, tone
from tests.web import engines

expect.set_options(timeout=20_000)

# Notes when the output turns loud, and when the picture turns white, in Unix time.
LISTEN = """() => {
  Object.assign(window, { beeps: [], flashes: [] });
  const connect = AudioNode.prototype.connect;
  AudioNode.prototype.connect = function (target) {
    if (target instanceof AudioDestinationNode) {
      const { context } = this, analyser = new AnalyserNode(context, { fftSize: 16384 });
      const samples = new Float32Array(analyser.fftSize);
      connect.call(this, analyser);
      setInterval(() => {
        analyser.getFloatTimeDomainData(samples);
        const first = samples.findIndex((sample) => Math.abs(sample) > 0.2);
        let { contextTime, performanceTime } = context.getOutputTimestamp();
        // WebKitGTK's runs at twice the speed.
        if (performanceTime > performance.now() + 100) performanceTime = performance.now();
        const at = context.currentTime - (samples.length - first) / context.sampleRate;
        const heard = (performance.timeOrigin + performanceTime) / 1000 + at - contextTime;
        if (first > 2000 && !(heard - beeps.at(-1) < 0.5)) beeps.push(heard);
      }, 40);
    }
    return connect.apply(this, arguments);
  };
  let wasWhite = false;
  addEventListener("picture", ({ detail }) => {
    if (detail.data?.white && !wasWhite) flashes.push(Date.now() / 1000);
    wasWhite = detail.data?.white;
  }, true);
}"""


@contextmanager
def flashing(url, video_delay=0):
    """A flash and a beep start each second. It gives the times at which the beeps were handed over."""
    stop, sent = threading.Event(), []
    hiss = np.random.default_rng(0).normal(0, 0.003, 960)

    def send():
        began = time.time()
        for n in range(100_000):
            stop.wait(began + (n + 1) / 50 - time.time())
            if stop.is_set():
                return
            sent.extend([time.time()] * (n % 50 == 0))
            stream.send_audio(
                tone(0.02, pitch=500) if n % 50 < 10 else hiss, timestamp=began + n / 50
            )
            if (shown := n + 1 - video_delay) % 2 == 0:
                frame = Frame.from_rgb(
                    np.full((48, 64), 255 * (shown % 50 < 10), np.uint8), began + shown / 50
                )
                stream.send(frame, {"white": shown % 50 < 10})

    with publish(url) as stream, in_background(send, stop):
        yield sent


def nearest(times, others):
    return [min((at - other for other in others), key=abs) for at in times]


@pytest.mark.alone
@pytest.mark.parametrize(("host", "video_delay"), [("127.0.0.1", 0), ("video.test", 12)])
def test_a_flash_and_a_beep_come_together_also_on_plain_http(serve, visit, host, video_delay):
    server = serve("--allow-host", host)
    with flashing(server.url("cam"), video_delay):
        page = visit(server.url("cam").replace("127.0.0.1", host))
        page.evaluate(LISTEN)
        assert page.evaluate("'AudioDecoder' in window") == (host != "video.test")
        page.get_by_role("button", name="Unmute").click()
        eventually(lambda: page.evaluate("document.querySelector('meter')?.value") > 40)
        eventually(lambda: len(page.evaluate("beeps")) >= 6)
        offsets = nearest(page.evaluate("beeps")[1:5], page.evaluate("flashes"))
        assert abs(np.median(offsets)) < 0.045, offsets
        page.get_by_role("button", name="Mute", exact=True).click()
        expect(page.locator("meter")).to_have_count(0)


@pytest.mark.parametrize("engine", [engines.firefox, engines.webkit])
def test_other_engines_play_it(serve, tmp_path, monkeypatch, engine):
    """They need a sound server, whose sink here goes nowhere."""
    port, server = free_port(), serve()
    modules = (
        "module-null-sink rate=48000",
        f"module-native-protocol-tcp listen=127.0.0.1 port={port} auth-anonymous=1",
    )
    command = [
        program("pulseaudio"),
        "-n",
        "--use-pid-file=no",
        "--exit-idle-time=-1",
        *(f"--load={each}" for each in modules),
    ]
    monkeypatch.setenv("PULSE_SERVER", f"tcp:127.0.0.1:{port}")
    with (
        process(command, port, env=os.environ | {"HOME": str(tmp_path)}),
        engine(tmp_path) as page,
        flashing(server.url("cam")),
    ):
        page.goto(server.url("cam"))
        page.evaluate(LISTEN)
        eventually(lambda: page.evaluate("() => !!document.querySelector('[title=Unmute]')"), 60)
        page.click("[title=Unmute]")
        eventually(lambda: len(page.evaluate("() => beeps")) >= 2, 60)


@pytest.mark.alone
def test_the_past_has_its_sound(serve, visit):
    server = serve("--history", 30)
    with flashing(server.url("cam")):
        time.sleep(7.5)
    page = visit(f"{server.url('cam')}?t={time.time() - 7.3}")
    page.evaluate(LISTEN)
    page.get_by_role("button", name="Unmute").click()
    page.get_by_role("button", name="Play", exact=True).click()
    eventually(lambda: len(page.evaluate("beeps")) >= 5)
    offsets = nearest(page.evaluate("beeps")[1:], page.evaluate("flashes"))
    assert abs(np.median(offsets)) < 0.06, offsets


def test_a_page_sends_its_microphone_and_hears_a_viewer(serve, visit):
    server = serve()
    page = visit(f"{server.base}/publish")
    page.evaluate(LISTEN)
    page.get_by_role("button", name="Share camera").click()
    assert "audio" not in eventually(server.streams)["cam"]
    page.get_by_label("Microphone").check()
    with watch(server.url("cam"), audio=True) as viewer:
        chunk = next(chunk for chunk in viewer.audio(20) if abs(chunk.samples).max() > 0.02)
        assert chunk.timestamp == pytest.approx(time.time(), abs=2)
        viewer.send_audio(np.tile(np.concatenate([np.zeros(36_000), tone(0.25)]), 9))
        eventually(lambda: page.evaluate("beeps"))


def test_a_viewer_talks_while_it_holds_the_button(serve, visit):
    url = serve().url("door")
    with publish(url) as stream:
        stream.send_audio(tone(0.1))
        page = visit(url)
        expect(page.get_by_text("Sound only")).to_be_visible()
        page.get_by_role("button", name="Hold to talk").hover()
        page.mouse.down()
        assert next(chunk for chunk in stream.audio(20) if abs(chunk.samples).max() > 0.02).sender
        page.mouse.up()
        assert len(list(stream.audio(1))) < 200


_HOUR = """
import { Playout } from %s;
const [drift, playout, lags] = [%s, new Playout(), []];
let [gaps, end, seed] = [0, 0, 1];
for (let n = 0; n < 90_000; n++) {
  const timestamp = n * 0.04, sent = (timestamp + 0.04) * (1 + drift);
  seed = seed * 16807 %% 2147483647;
  const now = Math.max(sent + 0.01 * seed / 2147483647, timestamp > 1800 ? 1803 : 0); // a stall
  const place = playout.place({ timestamp, seconds: 0.04 }, now, NaN);
  if (!place) continue;
  gaps += Math.abs(place.start - end) > 1e-6;
  end = place.start + place.seconds;
  if (timestamp < 1800 || timestamp > 1804) lags.push(place.start - sent);
}
console.log(JSON.stringify([gaps, lags.length, lags.reduce((a, b) => Math.max(a, b))]));
"""


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_playout_follows_a_drifting_clock_for_an_hour_and_a_stall_adds_no_delay(drift):
    script = _HOUR % (json.dumps((WEB / "sound/playout.js").as_uri()), drift)
    gaps, played, longest = json.loads(subprocess.check_output([find_deno_bin(), "eval", script]))
    assert gaps == 2 and played > 89_890 and longest < 0.04
