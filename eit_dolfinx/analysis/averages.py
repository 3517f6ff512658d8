"""The mean of some breaths, in which the noise and what is left of the heartbeat cancel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_dolfinx.analysis.measures import dynamics
from eit_dolfinx.analysis.measures.distribution import ventilated
from eit_dolfinx.analysis.signals import interpolated
from eit_dolfinx.analysis.trace import Impedance

_PHASES = np.linspace(0, 1, 41)  # of an inspiration or an expiration, at which it is sampled
_SHORT = 25  # the percentile of the expirations' lengths over which their mean is followed


@dataclass(frozen=True)
class MeanBreath:
    """Of those that start, turn and end at these `moments`, (breaths, 3), in filtered frames."""

    impedance: Impedance
    moments: np.ndarray

    def _images(self, moments: np.ndarray) -> np.ndarray:
        return self.impedance.images(interpolated(self.impedance.amplitudes, moments))

    def _phases(self, part: int) -> np.ndarray:
        """The images of the inspiration, 0, or of the expiration, 1."""
        first, last = self.moments[:, part : part + 2].T
        return self._images(first[:, None] + np.outer(last - first, _PHASES))

    @cached_property
    def _inspiration(self) -> np.ndarray:
        return self._phases(0)

    @property
    def tidal(self) -> np.ndarray:
        """Z at the end of inspiration, less Z at its start."""
        return self._inspiration[-1] - self._inspiration[0]

    @property
    def level(self) -> np.ndarray:
        """Z at the end of expiration."""
        return self._images(self.moments[:, 2:])[0]

    @cached_property
    def delay(self) -> np.ndarray:
        return dynamics.delays(self._inspiration)

    def pendelluft(self, lung: np.ndarray) -> float:
        return dynamics.pendelluft(np.r_[self._inspiration, self._phases(1)], lung)

    @cached_property
    def time_constants(self) -> np.ndarray:
        """In frames, from expirations that are not stretched."""
        _, summits, ends = self.moments.T
        length = np.percentile(ends - summits, _SHORT, method="lower")
        # The last frame is left out, since it is interpolated from the next inspiration too.
        frames = np.arange(max(2, int(length)))
        images = self._images(summits[ends - summits >= length, None] + frames)
        return dynamics.time_constants(images, ventilated(self.tidal))
