import base64

import numpy as np
from PIL import Image

from sparsecast.metrics import psnr
from tests.support import clip, eventually

CAMERA = clip(1, 320, 240)[0]

_READ = """(index) => {
  const canvas = document.querySelectorAll("canvas")[index];
  if (!canvas?.style.aspectRatio) return null;
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return [canvas.width, btoa(Array.from(data, (byte) => String.fromCharCode(byte)).join(""))];
}"""


def canvas(page, index=0):
    """A player's RGB pixels, once it has painted."""
    width, data = eventually(lambda: page.evaluate(_READ, index), 60)
    return np.frombuffer(base64.b64decode(data), np.uint8).reshape(-1, width, 4)[..., :3]


def psnr_at_its_size(shown, frame):
    """A busy page is sent a smaller rendition."""
    scaled = Image.fromarray(frame.to_rgb()).resize(shown.shape[1::-1], Image.Resampling.BOX)
    return psnr(shown, np.asarray(scaled))
