"""Writes recordings as a server does, without the wait."""

import numpy as np

from sparsecast import Dictionary, Encoder, Frame
from sparsecast.files import records
from sparsecast.files.folders import segment_name
from sparsecast.files.spc_writer import PacketFile

START = 1_700_000_000
FPS = 10


def numbered(n, size=(64, 48)):
    """Its shade and its data give its number, and its publisher's clock starts at 500."""
    frame = Frame.from_rgb(np.full(size[::-1], 20 + 2 * (n % 100), np.uint8), 500 + n / FPS)
    boxes = [{"xyxy": [8, 20, 40, 44], "label": "cat", "color": "red"}] * (20 <= n % 100 < 30)
    return frame.with_data({"n": n, "boxes": boxes, "plots": {"n": n}})


def record(folder, numbers, start=START, frame_of=numbered, sounds=(), **options):
    """One file, in which frame n arrives at `start + n / FPS`."""
    folder.mkdir(parents=True, exist_ok=True)
    encoder = Encoder(**{"qp": 10, "keyint": 16, "layers": 3} | options)
    path = folder / segment_name(start + numbers[0] / FPS)
    file, sounds = PacketFile(path), list(sounds)
    for n in numbers:
        seconds = (n - numbers[0]) / FPS
        file.append(encoder.encode(frame_of(n)), seconds, Dictionary.load(encoder.dictionary))
        while sounds and sounds[0].timestamp < 500 + (n + 1) / FPS:
            file.append_record(records.SOUND, bytes(sounds.pop(0)), seconds, 3)
    file.close()
    return path


def with_a_gap(folder, **options):
    """Frames 0 to 59 in two files, and after four seconds 100 to 139."""
    return [record(folder, range(*ends), **options) for ends in ((0, 25), (25, 60), (100, 140))]
