"""An encoder that spaces key frames by a clock, for files and live streams."""

from .frame import Frame
from .packet import Packet
from .probed import ProbedEncoder
from .rate import SAVING_SECONDS

KEY_SECONDS = 4.0


class ClockedEncoder(ProbedEncoder):
    _key_time = 0.0

    def encode_at(self, frame: Frame, seconds: float) -> Packet:
        """A key frame that is due waits for the cycle of layers to come round."""
        age = seconds - self._key_time + 1e-6
        self._key_soon = age >= KEY_SECONDS - SAVING_SECONDS
        due = age >= KEY_SECONDS and self._index % 2 ** (self._layers - 1) == 0
        packet = self.encode(frame, key=due)
        if packet.key:
            self._key_time = seconds
        return packet
