"""The main rhythm of a recording, and its image where single breaths cannot be followed."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from eit_dolfinx.analysis.signals import detrended
from eit_dolfinx.analysis.trace import Impedance
from eit_dolfinx.imaging.time_difference.linear_map import sampled

_SLOWEST = 3.0  # breaths a minute
_SEGMENT = 60.0  # s, over which each spectrum is taken
_PADDING = 8  # of the spectrum, so that a peak's place is found between its plain bins
_FEWEST_CYCLES = 0.7  # in the whole recording; a slower swing is a drift
_STRONG_PEAK = 0.25  # of the strongest
_SHARP_PEAK = 4.0  # times the median power within an octave of it
_BAND = 1.3  # the factor on either side of a rhythm's frequency, within which it may wander


def _sharp(power: np.ndarray, peak: int) -> bool:
    """Whether a peak stands alone. A drift only rises to the end of the band."""
    around = np.median(power[peak // 2 : 2 * peak + 1])
    return power[peak] > _SHARP_PEAK * around and power[peak - 1] > 0


def main_period(curve: np.ndarray, rate: float) -> float:
    """In frames, for a `rate` of frames a second.

    Power × frequency lowers drifts and steps. Among its strong peaks, that of the greatest power is
    the breathing, and not its overtone or the heart.
    """
    length = min(len(curve), round(_SEGMENT * rate))
    hertz, power = signal.welch(
        curve, rate, ("tukey", 0.5), length, None, _PADDING * length, "linear", average="median"
    )
    power[hertz < max(_SLOWEST / 60, _FEWEST_CYCLES * rate / len(curve))] = 0
    weighted = power * hertz
    peaks, _ = signal.find_peaks(weighted, _STRONG_PEAK * weighted.max(), distance=2 * _PADDING)
    sharp = [peak for peak in peaks if _sharp(power, peak)]
    best = sharp[np.argmax(power[sharp])] if sharp else max(weighted.argmax(), 1)
    return float(rate / hertz[best])


@dataclass(frozen=True)
class Rhythm:
    """What swings with one period.

    Attributes:
        impedance: Of the whole recording.
        swings: Its amplitudes, without what is much slower: drifts, and an oscillator's heartbeat.
        wave: The analytic signal of the global curve in a band about the period.
    """

    impedance: Impedance
    swings: np.ndarray
    wave: np.ndarray

    @classmethod
    def of(cls, impedance: Impedance, period: float) -> "Rhythm":
        """For frames without gaps, and a `period` in frames."""
        swings = detrended(impedance.amplitudes, period)
        cycles = np.arange(len(swings)) / len(swings) * period
        band = (cycles > 1 / _BAND) & (cycles < _BAND) & (cycles <= period / 2)
        return cls(impedance, swings, np.fft.ifft(2 * band * np.fft.fft(impedance.means(swings))))

    @property
    def one_pattern(self) -> float:
        """The share of the swings' variance that their chief pattern has."""
        some = self.swings[sampled(len(self.swings))].astype(float)
        variances = np.linalg.eigvalsh(some.T @ some)
        return float(variances[-1] / (variances.sum() + 1e-300))

    def image(self, frames: np.ndarray) -> np.ndarray:
        """Each pixel's swing from trough to peak in the flagged `frames`, at any phase.

        It is negative where the pixel swings against the whole.
        """
        wave = self.wave[frames]
        size = np.sqrt(np.mean(np.abs(wave) ** 2)) + 1e-300
        amplitudes = wave.conj() @ self.swings[frames] / (len(wave) * size)
        along, across = self.impedance.images(4 * np.array([amplitudes.real, amplitudes.imag]))
        return np.copysign(np.hypot(along, across), along)
