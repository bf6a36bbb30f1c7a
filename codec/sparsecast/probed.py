"""An encoder whose stages can be watched, for training, benchmarks and the server's metrics."""

from .encoder import Encoder
from .pipeline import Pipeline, Probe


class ProbedEncoder(Encoder):
    def watch(self, probe: Probe) -> None:
        self._probe = probe

    @property
    def pipeline(self) -> Pipeline:
        return self._started()
