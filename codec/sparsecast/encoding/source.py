"""Takes what `Encoder.encode` is given, on the CPU or the GPU."""

from typing import Any, NamedTuple, Self

from sparsecast_kernels.backend import Workspace
from sparsecast_kernels.colour import yuv_weights

from ..frame import Frame, Look, colour_pixels


class SourcePicture(NamedTuple):
    width: int
    height: int
    look: Look
    timestamp: float | None
    content: Frame | Any
    """A Frame, or RGB pixels on the GPU."""

    @classmethod
    def of(cls, picture: Frame | Any, on_gpu: bool) -> Self:
        """Pixels stay on the GPU only if the encoder is `on_gpu`."""
        if hasattr(picture, "__cuda_array_interface__"):
            from sparsecast_kernels.cuda.memory import device_array

            picture = device_array(picture, to_host=not on_gpu)
            if on_gpu:
                pixels = colour_pixels(picture)
                return cls(pixels.shape[1], pixels.shape[0], Look(), None, pixels)
        frame = picture if isinstance(picture, Frame) else Frame.from_rgb(picture)
        return cls(frame.width, frame.height, frame.look, frame.timestamp, frame)

    def load_into(self, workspace: Workspace) -> None:
        if isinstance(self.content, Frame):
            workspace.load(self.content.planes)
        else:
            weights = yuv_weights(self.look.matrix, self.look.full_range, False)
            workspace.load_rgb(weights, self.content)
