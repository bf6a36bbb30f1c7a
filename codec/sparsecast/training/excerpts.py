"""Picks a bounded set of short runs of frames from footage of any length, in one pass."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from ..frame import Frame

LENGTH = 16


def pick_excerpts(
    frames: Iterable[Frame], pixels: float, random: np.random.Generator
) -> list[list[Frame]]:
    """Samples runs uniformly, in footage order: about `pixels` pixels, and two runs or more."""
    kept: list[tuple[float, int, list[Frame]]] = []
    frames = iter(frames)
    index = 0
    while first := next(frames, None):
        length = int(np.clip(pixels / 2 // (first.width * first.height), 2, LENGTH))
        kept.append((random.random(), index, [first, *islice(frames, length - 1)]))
        index += 1
        kept.sort(key=lambda entry: entry[0])
        while len(kept) > 2 and sum(f.width * f.height for *_, run in kept for f in run) > pixels:
            kept.pop()
    return [run for *_, run in sorted(kept, key=lambda entry: entry[1])]
