import base64

import numpy as np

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
