"""Shows an OpenCV loop in a browser. Start `sparsecast serve`, then open the stream's address.

python examples/opencv_to_browser.py http://127.0.0.1:8000/streams/cam [VIDEO]
"""

import sys

import cv2

import sparsecast_client
from sparsecast import Frame

url, *video = sys.argv[1:]
capture = cv2.VideoCapture(video[0] if video else 0)
with sparsecast_client.publish(url) as stream:
    while (result := capture.read())[0]:
        image = cv2.putText(
            result[1], "hello", (10, 40), cv2.FONT_HERSHEY_SIMPLEX, 1, (0, 0, 255), 2
        )
        stream.send(Frame.from_bgr(image))
