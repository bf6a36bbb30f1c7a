"""Takes what `Encoder.encode` is given, on the CPU or the GPU."""

from typing import Any, NamedTuple, Self

import numpy as np

from sparsecast_kernels.arrays import is_on_gpu
from sparsecast_kernels.backend import Backend
from sparsecast_kernels.colour import yuv_weights
from sparsecast_kernels.workspace import Workspace

from ..attachments import Attachments
from ..frame import Frame, checked_pixels, host_pixels
from ..interop import is_ros_image
from ..look import Look
from ..pixels import is_av_frame


class SourcePicture(NamedTuple):
    width: int
    height: int
    look: Look
    timestamp: float | None
    content: Frame | Any
    """A Frame, or RGB pixels that the backend is to convert."""

    @classmethod
    def of(cls, picture: Frame | Any, backend: Backend) -> Self:
        """8-bit pixels on a GPU stay there if the backend can take them."""
        if isinstance(picture, Frame):
            return cls(picture.width, picture.height, picture.look, picture.timestamp, picture)
        if is_av_frame(picture) or is_ros_image(picture):
            return cls.of(Frame.of(picture), backend)
        if is_on_gpu(picture):
            picture = backend.adopt(picture)
        stays = is_on_gpu(picture) and picture.dtype == np.uint8
        pixels = checked_pixels(picture) if stays else host_pixels(picture)
        return cls(pixels.shape[1], pixels.shape[0], Look(), None, pixels)

    @property
    def attachments(self) -> Attachments:
        return self.content.attachments if isinstance(self.content, Frame) else Attachments()

    @property
    def blocks(self) -> int:
        return -(-self.width // 16) * -(-self.height // 16)

    def load_into(self, workspace: Workspace) -> None:
        if isinstance(self.content, Frame):
            workspace.load(self.content.planes)
        else:
            weights = yuv_weights(self.look.matrix, self.look.full_range, False)
            workspace.load_rgb(weights, self.content)
