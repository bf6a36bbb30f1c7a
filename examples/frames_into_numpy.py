"""Prints the mean colour of thirty frames. Start `sparsecast serve --demo` first.

python examples/frames_into_numpy.py http://127.0.0.1:8000/streams/demo
"""

import sys
from itertools import islice

import sparsecast_client

for frame in islice(sparsecast_client.watch(sys.argv[1]), 30):
    pixels = frame.to_rgb()
    print(pixels.shape, pixels.mean(axis=(0, 1)).round())
