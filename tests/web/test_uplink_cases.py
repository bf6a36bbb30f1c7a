"""Drives Python's uplink controller and the browser's from one table."""

import pytest

from sparsecast import Dictionary
from sparsecast.encoding.effort import EffortControl
from sparsecast.encoding.scaling import halvings_for
from sparsecast_client.send_window import SendWindow
from sparsecast_client.uplink import encodes_here
from sparsecast_tools.bench.browser import page_with
from tests.web.uplink_cases import CHOICES, EFFORTS, HALVINGS, WINDOWS

QUESTIONS = ("open", "congested", "due")


def efforts(loads):
    control, frame = EffortControl(1, 1), 0
    for seconds, load in loads:
        for _ in range(round(30 * seconds)):
            frame += 1
            control.update(load / 30, frame / 30)
        yield control.effort.level


def window(link, steps):
    rtt, bitrate, message_rate = link
    window = SendWindow(rtt, message_rate)
    window.bitrate = bitrate
    actions = {
        "sent": window.sent,
        "ack": lambda now, count: window.acknowledge(count, now),
        "hold": window.hold,
        "open": lambda now, _: window.is_open(now),
        "congested": lambda now, _: window.is_congested(now),
        "due": lambda now, _: now >= window.next_send,
    }
    return [actions[name](now, *rest) for now, name, *rest in steps]


PYTHON = {
    "choice": encodes_here,
    "halvings": halvings_for,
    "efforts": lambda loads: list(efforts(loads)),
    "window": window,
}
SCRIPT = """async ([name, given]) => {
  const { encodesHere } = await import("./publisher/uplink.js");
  const { SendWindow } = await import("./publisher/send_window.js");
  const { halvingsFor } = await import("./encoder/scaling.js");
  const { EffortControl } = await import("./encoder/effort.js");
  return {
    choice: encodesHere,
    halvings: (rate, width, height, ...rest) => halvingsFor(rate, { width, height }, ...rest),
    efforts(loads) {
      const control = new EffortControl();
      let frame = 0;
      return loads.map(([seconds, load]) => {
        for (let i = 0; i < Math.round(30 * seconds); i++) control.update(load / 30, ++frame / 30, 3);
        return control.level;
      });
    },
    window([rtt, bitrate, messageRate], steps) {
      const window = Object.assign(new SendWindow(rtt, messageRate), { bitrate });
      const actions = {
        sent: (now, size) => window.sent(now, size),
        ack: (now, count) => window.acknowledge(count, now),
        hold: (now) => window.hold(now),
        open: (now) => window.isOpen(now),
        congested: (now) => window.isCongested(now),
        due: (now) => now >= window.nextSend,
      };
      return steps.map(([now, name, value]) => actions[name](now, value) ?? null);
    },
  }[name](...given);
}"""


@pytest.fixture(params=["python", "browser"])
def ask(request):
    if request.param == "python":
        yield lambda name, *given: PYTHON[name](*given)
        return
    with page_with(request.getfixturevalue("browser"), Dictionary.load("dct"), []) as page:
        yield lambda name, *given: page.evaluate(SCRIPT, [name, given])


def test_where_to_encode(ask):
    assert [(given, ask("choice", *given)) for given, _ in CHOICES] == CHOICES


def test_the_size_for_a_link(ask):
    assert [(given, ask("halvings", *given)) for given, _ in HALVINGS] == HALVINGS


def test_the_effort_for_a_load(ask):
    assert [(loads, ask("efforts", loads)) for loads, _ in EFFORTS] == EFFORTS


def test_the_send_window(ask):
    for name, (link, steps) in WINDOWS.items():
        expected = [step[2] if step[1] in QUESTIONS else None for step in steps]
        assert ask("window", link, steps) == expected, name
