"""Single pictures, as (height, width) grey or (height, width, 3) RGB uint8 pixels."""

import logging
import os
from fractions import Fraction

import av
import numpy as np

from sparsecast_kernels.layout import Array

from ..av_planes import dimness, display_matrix, upright
from ..errors import MediaError
from ..look import check_size
from .convert import Converter
from .demux import open_container

CODECS = {
    ".png": "png",
    ".bmp": "bmp",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".pgm": "pgm",
    ".ppm": "ppm",
}
"""Those that lose nothing, by extension."""

logger = logging.getLogger("sparsecast")


def read_image(path: str) -> Array:
    """Returns an image or a first frame, upright, and grey if colourless. Raises MediaError."""
    if os.path.isdir(path):
        raise MediaError(f"{path} is a folder, not a picture")
    with open_container(path) as container:
        try:
            picture = next(container.decode(video=0))
            check_size(picture.width, picture.height)
            matrix = display_matrix(picture)
            if warning := dimness(picture):
                logger.warning("%s: %s", path, warning)
            if picture.format.name.startswith(("yuv", "nv")):
                pixels = Converter()(picture, None).to_rgb()
            else:
                pixels = np.asarray(picture.to_ndarray(format="rgba"), np.uint8)
        except (StopIteration, av.FFmpegError):
            raise MediaError(f"cannot read {path}: it is damaged or cut short") from None
    if (alpha := pixels[..., 3:].astype(np.int32)).min(initial=255) < 255:
        logger.warning("%s is partly transparent, and is put on white", path)
        pixels = (255 - ((255 - pixels) * alpha + 127) // 255).astype(np.uint8)
    pixels = upright(pixels[..., :3], matrix)
    return np.ascontiguousarray(pixels[..., 0] if (pixels == pixels[..., :1]).all() else pixels)


def image_bytes(pixels: Array, codec: str = "png", quantiser: int = 4) -> bytes:
    """Returns a file in one of CODECS, or with "mjpeg" a JPEG file at a quantiser of 2 to 31."""
    source = "rgb24" if pixels.ndim == 3 else "gray"
    if codec == "pgm" and pixels.ndim == 3:
        raise MediaError("a .pgm file cannot hold a colour picture; use .ppm or .png")
    picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), format=source)
    context = av.CodecContext.create(codec, "w")
    assert isinstance(context, av.VideoCodecContext)
    context.width = picture.width
    context.height = picture.height
    context.time_base = Fraction(1)
    context.pix_fmt = {"mjpeg": "yuvj420p", "bmp": "bgr24", "ppm": "rgb24"}.get(codec, source)
    context.qmin = context.qmax = quantiser
    return b"".join(bytes(packet) for item in (picture, None) for packet in context.encode(item))
