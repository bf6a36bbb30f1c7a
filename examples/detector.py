"""Finds QR codes in a browser's webcam. Open http://127.0.0.1:8000/publish, and hold one up.

uvicorn --app-dir examples --ws-per-message-deflate false detector:app
"""

import cv2

from sparsecast import Frame
from sparsecast_server import create_app

detector = cv2.QRCodeDetector()


def find_codes(frame: Frame) -> Frame:
    found, texts, outlines, _ = detector.detectAndDecodeMulti(frame.planes[0])
    boxes = [
        {"xyxy": [*corners.min(axis=0), *corners.max(axis=0)], "label": text}
        for text, corners in zip(texts, outlines if found else (), strict=False)
    ]
    return frame.with_data({"boxes": boxes, "text": f"QR codes: {len(boxes)}"})


app = create_app()
app.state.service.process("cam", "codes", find_codes)
