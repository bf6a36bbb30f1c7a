"""Turns PyAV's frames into 4:2:0 planes that look as a good player shows them."""

import threading
from fractions import Fraction
from typing import SupportsFloat, cast

import av
import av.filter
import numpy as np
from av.sidedata.sidedata import Type
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from sparsecast_kernels.colour import yuv_weights
from sparsecast_kernels.cpu import CpuBackend
from sparsecast_kernels.layout import Array, Planes

from .look import Look, check_size

DisplayMatrix = tuple[int, int, int, int]
UPRIGHT = 1, 0, 0, 1

# FFmpeg's numbers for colour matrices and transfer curves.
_MATRIX_NAMES = {1: "bt709", 5: "bt601", 6: "bt601"}
MATRIX_CODES = {"bt709": 1, "bt601": 6}
_UNSPECIFIED = (0, 2)
_YCGCO = 8
_BT2020 = 9
_SCALER_MATRICES = {4: Colorspace.FCC, 7: Colorspace.SMPTE240M, _BT2020: Colorspace.BT2020}
_KNOWN_MATRICES = {*_MATRIX_NAMES, *_UNSPECIFIED, _YCGCO, *_SCALER_MATRICES}
_DIM_16_BIT = 1 << 12  # sensors of up to 12 bits fill only a sixteenth of a 16-bit sample's range
_HDR_CURVES = {16: "PQ", 18: "HLG"}


def plane_views(picture: av.VideoFrame) -> list[Array]:
    return [
        np.frombuffer(cast(bytes, plane), np.uint8).reshape(plane.height, -1)[:, : plane.width]
        for plane in picture.planes
    ]


def loss(picture: av.VideoFrame) -> str | None:
    """Returns what a viewer will miss of this picture, if anything."""
    if curve := _HDR_CURVES.get(picture.color_trc):
        return (
            f"HDR ({curve}) is kept as 8-bit SDR without tone mapping: "
            "highlights and wide colour are lost, and the picture looks flatter"
        )
    if picture.colorspace not in _KNOWN_MATRICES:
        return f"its colour matrix {picture.colorspace} is read as BT.2020, so colours may be off"
    return None


def dimness(picture: av.VideoFrame) -> str | None:
    """Returns a warning for 16-bit samples that are too small to survive as 8 bits."""
    if picture.format.components[0].bits != 16:
        return None
    samples = VideoReformatter().reformat(picture, format="gray16le").to_ndarray()
    if not 0 < samples.max() < _DIM_16_BIT:
        return None
    return (
        f"its 16-bit samples are all under {_DIM_16_BIT}, so it is nearly black in 8 bits; "
        "scale them to fill 0..65535 first"
    )


def _ycgco_to_rgb(picture: av.VideoFrame) -> Array:
    """Returns ITU-T H.273's equations for YCgCo, which FFmpeg's scaler lacks."""
    picture.colorspace = MATRIX_CODES["bt601"]  # any that the scaler will resample as it is
    full = picture.color_range == ColorRange.JPEG
    levels = ColorRange.JPEG if full else ColorRange.MPEG
    resampled = picture.reformat(format="yuv444p", src_color_range=levels, dst_color_range=levels)
    picture.colorspace = _YCGCO
    y, green, orange = (plane.astype(np.float32) for plane in plane_views(resampled))
    green -= 128
    orange -= 128
    rgb = np.dstack([y - green + orange, y + green, y - green - orange])
    if not full:
        rgb = (rgb - 16) * (255 / 219)
    return np.asarray(rgb.round().clip(0, 255), np.uint8)


def filter_graph(picture: av.VideoFrame, name: str, options: str) -> av.filter.Graph:
    """Returns one FFmpeg filter, for pictures like this one."""
    graph = av.filter.Graph()
    clock = picture.time_base or Fraction(1, 30)
    source = graph.add(
        "buffer",
        video_size=f"{picture.width}x{picture.height}",
        pix_fmt=picture.format.name,
        time_base=str(clock),
        colorspace=str(int(picture.colorspace)),
        range=str(int(picture.color_range)),
    )
    graph.link_nodes(source, graph.add(name, options), graph.add("buffersink")).configure()
    return graph


def display_matrix(picture: av.VideoFrame) -> DisplayMatrix:
    # PyAV frees an ICC profile's name twice once `side_data` is read, so the profile goes first.
    graph = filter_graph(picture, "sidedata", "mode=delete:type=ICC_PROFILE")
    graph.vpush(picture)
    found = graph.vpull().side_data.get(Type.DISPLAYMATRIX)
    if found is None:
        return UPRIGHT
    a, b, _, c, d = np.frombuffer(bytes(found), np.int32)[:5].tolist()
    return a, b, c, d


def upright(pixels: Array, matrix: DisplayMatrix) -> Array:
    """Applies the display matrix, to the nearest quarter turn or mirror."""
    a, b, c, d = matrix
    pixels, across, down = (pixels.swapaxes(0, 1), c, b) if abs(b) > abs(a) else (pixels, a, d)
    return pixels[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]


class PlaneConverter:
    """Makes upright planes, and keeps a scaler between frames. Any thread may call it."""

    def __init__(
        self, aspect: SupportsFloat | None = None, matrix: DisplayMatrix = UPRIGHT
    ) -> None:
        self._matrix = matrix
        ratio = Fraction(float(aspect or 1)).limit_denominator(4096)
        wide, high = ratio.as_integer_ratio() if 0 < ratio.numerator < 65536 else (1, 1)
        self._aspect = (high, wide) if abs(matrix[1]) > abs(matrix[0]) else (wide, high)
        self._scaler = VideoReformatter()
        self._lock = threading.Lock()

    def __call__(self, picture: av.VideoFrame) -> tuple[Planes, Look]:
        with self._lock:
            return self._convert(picture)

    def _convert(self, picture: av.VideoFrame) -> tuple[Planes, Look]:
        check_size(picture.width, picture.height)
        name = picture.format.name
        full = picture.color_range == ColorRange.JPEG or name.startswith("yuvj")
        high_definition = picture.height > 576 or picture.width >= 1280
        guess = "bt709" if high_definition else "bt601"
        is_rgb = picture.format.is_rgb or picture.format.has_palette or name.startswith("mono")
        if is_rgb or picture.colorspace not in (*_MATRIX_NAMES, *_UNSPECIFIED):
            look = Look(guess, False, self._aspect)
            pixels = np.ascontiguousarray(self._rgb(picture, is_rgb))
            planes = CpuBackend().to_yuv(yuv_weights(guess, False, False), pixels)
        else:
            look = Look(_MATRIX_NAMES.get(picture.colorspace, guess), full, self._aspect)
            planes, look = self._planes(picture, look)
        y, u, v = (upright(plane, self._matrix) for plane in planes)
        return (y, u, v), look

    def _rgb(self, picture: av.VideoFrame, is_rgb: bool) -> Array:
        if picture.colorspace == _YCGCO and not is_rgb:
            return _ycgco_to_rgb(picture)
        matrix = None if is_rgb else _SCALER_MATRICES.get(picture.colorspace, Colorspace.BT2020)
        if picture.colorspace not in (*_SCALER_MATRICES, *_UNSPECIFIED):
            picture.colorspace = _BT2020  # the scaler refuses a tag that it does not know
        return self._scaler.reformat(picture, format="rgb24", src_colorspace=matrix).to_ndarray()

    def _planes(self, picture: av.VideoFrame, look: Look) -> tuple[Planes, Look]:
        name = picture.format.name
        if name.startswith(("gray", "ya")):
            y = plane_views(self._scaler.reformat(picture, format="gray"))[0]
            neutral = np.full(((picture.height + 1) // 2, (picture.width + 1) // 2), 128, np.uint8)
            return (y, neutral, neutral), Look(
                look.matrix, picture.color_range != ColorRange.MPEG, look.aspect
            )
        if name not in ("yuv420p", "yuvj420p"):
            levels = ColorRange.JPEG if look.full_range else ColorRange.MPEG
            picture = self._scaler.reformat(
                picture, format="yuv420p", src_color_range=levels, dst_color_range=levels
            )
        y, u, v = plane_views(picture)
        return (y, u, v), look
