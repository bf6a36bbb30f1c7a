"""Each block's lifetime and step offset; the twin of driver/adaptive_quant.h's loops."""

import numpy as np

from ..layout import MAX_STEP_OFFSET, MIN_STEP_OFFSET, Array

QP_PER_STEP_OFFSET = 2
BASE_STRENGTH = 1.5
FOCUS_QP = 8
FIRST_LIFETIME = 16
MAX_LIFETIME = 100
INNOVATION_WEIGHT = 0.8
MIN_DISTORTION = 64
BLUR_REACH = 3


def follow_motion(
    lifetimes: Array, distortions: Array, errors: Array, vectors: Array, age: int, distance: int
) -> Array:
    """Returns the lifetimes `age` frames on, after a frame with these errors and vectors."""
    frames = age / distance
    moves = np.rint(vectors.transpose(2, 0, 1)[::-1] * frames / 64).astype(int)
    origins = np.ravel_multi_index(tuple(np.indices(errors.shape) + moves), errors.shape, "clip")
    inherited = distortions.take(origins) + MIN_DISTORTION
    innovation = np.maximum(errors - inherited, 0)
    share = inherited / (inherited + INNOVATION_WEIGHT * frames * innovation)
    return np.asarray(np.minimum(share * (lifetimes.take(origins) + age), MAX_LIFETIME))


def step_offsets(lifetimes: Array, strength: float, focus: Array) -> Array:
    doublings = np.log2(1 + lifetimes)
    blurred = np.pad(doublings, BLUR_REACH, "symmetric")
    for _ in range(2 * BLUR_REACH):
        blurred = blurred[1:] + blurred[:-1]
        blurred = (blurred[:, 1:] + blurred[:, :-1]) / 4
    qps = strength * (doublings.mean() - blurred) + FOCUS_QP * (focus.mean() - focus)
    return np.asarray(np.rint(qps / QP_PER_STEP_OFFSET).clip(MIN_STEP_OFFSET, MAX_STEP_OFFSET))
