"""The size and PSNR that each way of encoding reaches on generated clips.

`python -m tests.codec.compression` measures them again and rewrites compression.json.
"""

import itertools
import json
from functools import cache
from pathlib import Path

import numpy as np

from sparsecast import Encoder
from sparsecast.metrics import quality
from sparsecast_client.demo import demo_frame
from tests.support import clip

PINNED = Path(__file__).with_suffix(".json")
RATE_MODES = {
    "qp": {"qp": 30},
    "bitrate": {"bitrate": 150_000},
    "ceiling": {"qp": 22, "bitrate": 300_000},
    "cap": {"qp": 22, "max_frame_bytes": 900},
}
CASES = {
    f"{preset} {solver} layers={layers} {mode}": {
        "preset": preset,
        "solver": solver,
        "layers": layers,
        **RATE_MODES[mode],
    }
    for preset, solver, layers, mode in itertools.product(
        ("fast", "realtime", "quality"), ("omp", "mpgbp"), (1, 2, 3), RATE_MODES
    )
}


@cache
def frames():
    """A slow pan, a cut to a cartoon, and a cut to a fast pan."""
    cartoon = [demo_frame(3 * index, 160, 96).at(None) for index in range(12)]
    return clip(13, 160, 96) + cartoon + clip(9, 160, 96, seed=1, speed=11)


def measure(**options):
    """Bytes, and mean dB."""
    encoder, size, decibels = Encoder(backend="cpu", keyint=20, **options), 0, []
    for frame in frames():
        size += len(encoder.encode(frame))
        decibels.append(quality(frame, encoder.reconstruction()))
    return [size, round(float(np.mean(decibels)), 3)]


def holds(measured, pinned):
    """Within what another machine's rounding of the clips may change."""
    return abs(measured[0] / pinned[0] - 1) < 0.003 and abs(measured[1] - pinned[1]) < 0.015


if __name__ == "__main__":
    lines = (f' "{name}": {json.dumps(measure(**options))}' for name, options in CASES.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
