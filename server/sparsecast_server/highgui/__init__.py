"""OpenCV's window functions, under OpenCV's names, with the windows in a browser.

It needs no OpenCV. docs/opencv.md says where it differs.
"""

from .constants import *  # noqa: F403
from .functions import *  # noqa: F403
