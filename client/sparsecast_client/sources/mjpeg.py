"""Finds the JPEG pictures in a stream of bytes.

It goes by JPEG's own markers (ITU-T T.81, annex B), and ignores whatever lies between pictures. So
a picture is complete at its last byte, whatever a multipart server's boundaries and lengths say.
"""

import re

START = b"\xff\xd8\xff"
_END_OF_IMAGE = 0xD9
_START_OF_IMAGE = 0xD8
# In entropy-coded data 0xFF is followed only by a stuffed zero or a restart marker.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_MAX_PICTURE = 64 << 20  # bytes


class JpegSplitter:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._scanned = 0  # where to look for the next marker; 0 outside a picture

    def feed(self, data: bytes) -> list[bytes]:
        """Returns the pictures that `data` completes."""
        self._buffer += data
        pictures = []
        while self._find_start() and (marker := _MARKER.search(self._buffer, self._scanned)):
            code = self._buffer[marker.end() - 1]
            if code == _END_OF_IMAGE:
                pictures.append(bytes(self._buffer[: marker.end()]))
                self._discard(marker.end())
            elif code == _START_OF_IMAGE:  # the picture before it was cut short
                self._discard(marker.start())
            elif marker.end() + 2 > len(self._buffer):
                self._scanned = marker.start()
                return pictures
            else:  # a segment is stepped over, since it may hold a thumbnail with its own markers
                length = int.from_bytes(self._buffer[marker.end() : marker.end() + 2], "big")
                self._scanned = marker.end() + length
        if len(self._buffer) > _MAX_PICTURE:
            self._discard(len(self._buffer))
        elif self._scanned:
            self._scanned = max(self._scanned, len(self._buffer) - 1)
        return pictures

    def _discard(self, length: int) -> None:
        del self._buffer[:length]
        self._scanned = 0

    def _find_start(self) -> bool:
        if not self._scanned:
            start = self._buffer.find(START)
            if start < 0:
                self._discard(max(len(self._buffer) - len(START) + 1, 0))
                return False
            self._discard(start)
            self._scanned = 2
        return True
