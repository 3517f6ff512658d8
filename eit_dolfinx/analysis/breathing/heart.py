"""The heart rate, and the part of each frame that beats with it.

Overtones of the breaths lie among the heart's frequencies, so a plain notch would shrink them. But
the heart has a pattern of its own in the image. Its beat is read from what is off the pattern of
air, and only what goes with that beat is taken out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from eit_dolfinx.analysis.constants import HEART_RATES
from eit_dolfinx.analysis.signals import detrended, running_median
from eit_dolfinx.analysis.trace import Impedance
from eit_dolfinx.imaging.time_difference.linear_map import sampled

# Rates are for a minute, and ratios are of powers.
_NOTCH = 10.0  # on either side of the heart rate and of its harmonics
_HARMONICS = 4
_WINDOW = 20.0  # s; its peaks are as wide as a notch, and the heart is steady within it
_SHORTEST = 5.0  # s, in which a rate can be told
_PADDING = 4  # of each spectrum, whose bins are then 0.75 apart
_DRIFT = 3.0  # s; what is slower than this leaves the slowest breaths their size
_BREATH_LAGS = (0.5, 1.0, 2.0, 4.0)  # s; over some of these, breaths of any rate change most
_BEAT_LAG = 0.3  # s, over which a heartbeat does
_PATTERNS = 12  # that change most over it; the heart's are among them
_SHARP = 4.0  # a peak, over the median within three notches
_OVER_OVERTONES = 2.0  # and over what lies one and two breathing rates below it
_OFF_AIR = 0.25  # the least that the heart has off the pattern of air, over what it has on it
_LEAK = 50.0  # that ratio in an overtone of the breaths, at most, over theirs
_BREATHING = 80  # the percentile of the windows' greatest powers that is the breaths'
# A heartbeat over the breaths. On the pattern of air, aliased overtones would pass for a faint one.
_LEAST_OFF_AIR = 1e-5
_LEAST_ON_AIR = 2.5e-3
_LARGEST = 0.25
_SECOND = 0.1  # of the first, from which the heart's second pattern counts; or half its rate
_NEIGHBOURS = 9  # windows, whose median is the rate
_AGREEING = 0.4  # of the windows; where a heart has no pattern of its own, twice as many


@dataclass(frozen=True)
class Heart:
    """Its median rate `per_minute`, and the `amplitudes` of its beat in each frame."""

    per_minute: float
    amplitudes: np.ndarray


def _steps(amplitudes: np.ndarray, seconds: float, rate: float) -> np.ndarray:
    """A sample of the changes over so long."""
    lag = max(1, round(seconds * rate))
    frames = np.arange(len(amplitudes) - lag)[sampled(len(amplitudes))]
    return (amplitudes[frames + lag] - amplitudes[frames]).astype(float)


def _basis(impedance: Impedance, rate: float) -> np.ndarray:
    """Orthonormal columns: the pattern of air, and then those that may be the heart's.

    That of air is what goes with the global curve, since blood mostly moves within the image.
    """
    amplitudes = impedance.amplitudes
    slow = np.concatenate([_steps(amplitudes, lag, rate) for lag in _BREATH_LAGS])
    quick = _steps(amplitudes, _BEAT_LAG, rate)
    beats = np.linalg.eigh(quick.T @ quick)[1][:, ::-1][:, :_PATTERNS]
    return np.linalg.qr(np.c_[impedance.means(slow) @ slow, beats])[0].astype(amplitudes.dtype)


def _peaks(power: np.ndarray, air: np.ndarray, rates: np.ndarray, least: float) -> np.ndarray:
    """In each window, the rate of the greatest peak of `power` that is no overtone; or NaN.

    The arrays are (rates, windows), and `air` is the power in the pattern of air. A peak has at
    `least` this part of the breaths' power.
    """
    bins = np.arange(len(rates))[:, None]
    notch = round(_NOTCH / rates[1])
    breaths = np.percentile(air.max(axis=0), _BREATHING)
    # Every other bin will do for a median, since the spectrum is padded.
    around = ndimage.median_filter(power[::2], (3 * notch + 1, 1), mode="mirror").repeat(2, axis=0)
    sharp = power == ndimage.maximum_filter1d(power, 2 * notch + 1, axis=0)
    sharp &= power > np.maximum(_SHARP * around[: len(rates)], least * breaths)
    sharp &= (air < _LARGEST * breaths) | (air < power)
    sharp &= ((rates >= HEART_RATES[0]) & (rates <= HEART_RATES[1]))[:, None]

    breathing = air.argmax(axis=0)[None]
    below = [np.take_along_axis(power, (bins - k * breathing).clip(0), axis=0) for k in (1, 2)]
    off_air = np.take_along_axis(power / (air + 1e-300), breathing, axis=0)
    leak = air * np.minimum(_OFF_AIR, _LEAK * off_air)
    peaks = power * (sharp & (power > np.maximum(leak, _OVER_OVERTONES * np.maximum(*below))))
    best = peaks.argmax(axis=0)
    # A heartbeat's first overtone may be the stronger, or the only one that stands clear.
    half = power * (sharp & (np.abs(2 * bins - best) <= _PADDING))
    best = np.where(half.max(axis=0) > _SECOND * peaks.max(axis=0), half.argmax(axis=0), best)
    return np.where(peaks.any(axis=0), rates[best], np.nan)


def _track(peaks: np.ndarray, agreeing: float) -> np.ndarray | None:
    """The rate in each window, if such a part of their `peaks` agree with their neighbours'."""
    found = np.flatnonzero(np.isfinite(peaks))
    found = found[np.abs(peaks[found] - running_median(peaks[found], _NEIGHBOURS)) < _NOTCH]
    if len(found) < agreeing * len(peaks):
        return None
    return np.interp(np.arange(len(peaks)), found, peaks[found])


def _beat(band: np.ndarray, own_pattern: bool) -> np.ndarray:
    """The part of a notch's spectra, (bins, patterns), that goes with the heart."""
    if not own_pattern:
        return band
    sources, sizes, _ = np.linalg.svd(band[:, 1:], full_matrices=False)
    sources = sources[:, :2][:, sizes[:2] ** 2 > _SECOND * sizes[0] ** 2]
    patterns = sources.conj().T @ band
    powers = np.abs(patterns) ** 2
    # A source that lies mostly on the pattern of air is an overtone of the breaths.
    cardiac = powers[:, 1:].sum(axis=1) > _OFF_AIR * powers[:, 0]
    return sources[:, cardiac] @ patterns[cardiac]


def find_heart(impedance: Impedance, rate: float) -> Heart | None:
    """Beside the breaths of frames without gaps, at a `rate` a second; None if no beat shows."""
    count = len(impedance.amplitudes)
    if count < _SHORTEST * rate or 30 * rate < HEART_RATES[0]:
        return None
    basis = _basis(impedance, rate)
    length = min(count, round(_WINDOW * rate))
    window = signal.windows.hann(length, sym=False)
    transform = signal.ShortTimeFFT(window, length // 2, rate, mfft=_PADDING * length)
    swings = detrended(impedance.amplitudes @ basis, _DRIFT * rate)
    spectra = transform.stft(swings.T, padding="even")
    rates = 60 * transform.f

    # The first and the last window lie half beyond the recording.
    searched = rates <= HEART_RATES[1] + 3 * _NOTCH
    powers = np.abs(spectra[:, searched, 1 : max(2, count // transform.hop)]) ** 2
    air = powers[0]
    others = powers[1:].sum(axis=0)
    track = _track(_peaks(others, air, rates[searched], _LEAST_OFF_AIR), _AGREEING)
    own_pattern = track is not None
    if track is None:
        track = _track(_peaks(air, air, rates[searched], _LEAST_ON_AIR), 2 * _AGREEING)
    if track is None:
        return None

    each = np.interp(np.arange(spectra.shape[2]), 1 + np.arange(len(track)), track)
    beat = np.zeros_like(spectra)
    for harmonic in range(1, _HARMONICS + 1) if own_pattern else [1]:
        notch = np.abs(rates[:, None] - harmonic * each) <= _NOTCH
        if notch.any():
            beat[:, notch] = _beat(spectra[:, notch].T, own_pattern).T
    amounts = transform.istft(beat, k1=count).T.astype(basis.dtype)
    return Heart(round(float(np.median(track)), 2), amounts @ basis.T)
