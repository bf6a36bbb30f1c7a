"""A simulated robot that is driven from its stream's page, by the arrow keys, WASD or a gamepad.

sparsecast serve
python examples/robot.py [URL]
"""

import math
import sys
import time

import numpy as np

from sparsecast_client import Event, publish

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000/streams/robot"
WIDTH, HEIGHT = 640, 480
SPEED = 120  # pixels a second
TURN_RATE = 2.5  # radians a second
DEAD_ZONE = 0.15  # of a stick
# Forwards, and to the right.
KEYS = {"ArrowUp": (1, 0), "ArrowDown": (-1, 0), "ArrowLeft": (0, -1), "ArrowRight": (0, 1)}
KEYS |= dict(zip(("KeyW", "KeyS", "KeyA", "KeyD"), KEYS.values(), strict=True))

# What each driver's keys and sticks ask for. A driver that leaves lets go of them all.
commands: dict[tuple[str, object], tuple[float, float]] = {}


def obey(event: Event) -> None:
    if event.kind == "key_down" and event.data["code"] in KEYS:
        commands[event.sender, event.data["code"]] = KEYS[event.data["code"]]
    elif event.kind == "key_up":
        commands.pop((event.sender, event.data["code"]), None)
    elif event.kind == "gamepad" and len(event.data["axes"]) >= 2:
        right, back = (axis * (abs(axis) > DEAD_ZONE) for axis in event.data["axes"][:2])
        commands[event.sender, event.data["index"]] = -back, right
    elif event.kind == "left":
        for control in [control for control in commands if control[0] == event.sender]:
            del commands[control]


rows, columns = np.indices((HEIGHT, WIDTH))
floor = np.where((rows // 40 + columns // 40) % 2, 60, 80).astype(np.uint8)[..., None].repeat(3, 2)
x, y, heading = WIDTH / 2, HEIGHT / 2, 0.0

with publish(URL) as stream:
    print(f"Drive at {URL}", flush=True)
    last = time.monotonic()
    while True:
        for event in stream.events(timeout=0):
            obey(event)
        seconds = time.monotonic() - last
        last += seconds
        forwards, turn = np.sum([(0, 0), *commands.values()], axis=0).clip(-1, 1)
        heading += TURN_RATE * turn * seconds
        x = (x + SPEED * forwards * math.cos(heading) * seconds) % WIDTH
        y = (y + SPEED * forwards * math.sin(heading) * seconds) % HEIGHT

        image = floor.copy()
        image[(columns - x) ** 2 + (rows - y) ** 2 < 20**2] = 255, 170, 40
        nose = [x, y, x + 34 * math.cos(heading), y + 34 * math.sin(heading)]
        stream.send(image, data={"lines": [nose], "pose": [x, y, heading], "speed": forwards})
        time.sleep(1 / 30)
