"""A local camera, through OpenCV."""

import logging
from functools import partial
from typing import Any

from sparsecast import Frame, MediaError

from .frames import SourceFrame, SourceFrames

logger = logging.getLogger("sparsecast")


def import_opencv(purpose: str) -> Any:
    try:
        import cv2
    except ImportError as error:
        raise MediaError(
            f"{purpose} needs OpenCV: pip install 'sparsecast[camera]' ({error})"
        ) from None
    return cv2


def read_camera(device: int | str) -> SourceFrames:
    cv2 = import_opencv("a camera")
    if hasattr(logs := getattr(cv2.utils, "logging", cv2), "setLogLevel"):  # it moves by version
        logs.setLogLevel(0)
    capture = cv2.VideoCapture(device)
    try:
        if not capture.isOpened():
            raise MediaError(
                f"cannot open camera {device}: it is missing, in use, or not permitted"
            )
        # Uncompressed 720p exceeds USB 2's bandwidth at 30 fps.
        capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(b"MJPG", "little"))
        settings = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS
        for setting, value in zip(settings, (1280, 720, 30), strict=True):
            capture.set(setting, value)
        coding = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
        logger.info(
            "camera %s gives %dx%d at %g fps as %r",
            device,
            *map(capture.get, settings),
            coding.decode("latin-1"),
        )
        while (result := capture.read())[0]:
            yield SourceFrame(partial(Frame.from_bgr, result[1]), deadline=0)
        raise MediaError(f"camera {device} stopped giving frames")
    finally:
        capture.release()
