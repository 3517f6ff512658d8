"""How each pixel fills and empties. Each function takes images of Z at even steps of time."""

import numpy as np

from eit_dolfinx.analysis.measures.distribution import ventilated

_DELAY = 0.4  # of a pixel's rise
_FITTED_FROM = 0.75  # of a pixel's fall that is left; before that, valves and inertia shape it
_FEWEST_FITTED = 4  # frames, one more than the fit has unknowns
_GOOD_FIT = 0.6  # R²
# τ over the length of the expiration. Beyond twice that, a decay cannot be told from a line.
_CONSTANTS = np.geomspace(0.01, 2, 600)


def delays(inspiration: np.ndarray) -> np.ndarray:
    """The regional ventilation delay of Muders et al. (2012).

    It is when each ventilated pixel reaches 40 % of its rise, as a part of the inspiration.
    """
    rise = inspiration - inspiration[0]
    lung = ventilated(rise[-1]) & (rise[-1] > 0)
    shares = rise[:, lung] / rise[-1, lung]
    pixels = np.arange(lung.sum())
    after = (shares >= _DELAY).argmax(axis=0)
    low = shares[after - 1, pixels]
    high = shares[after, pixels]
    delay = np.full(lung.shape, np.nan)
    delay[lung] = (after - (high - _DELAY) / (high - low)) / (len(rise) - 1)
    return delay


def pendelluft(breath: np.ndarray, lung: np.ndarray) -> float:
    """(Σ each pixel's own amplitude − the amplitude of their sum) ÷ the latter.

    That is the air which only moves within the lung (Sang et al., 2020). The pixels are those of
    the `lung` with over a fifth of the greatest amplitude, which leaves out the image's ringing.
    """
    curves = breath[:, ventilated(lung * np.ptp(breath, axis=0))].astype(float)
    return float(np.ptp(curves, axis=0).sum() / np.ptp(curves.sum(axis=1)) - 1)


def time_constants(expiration: np.ndarray, lung: np.ndarray) -> np.ndarray:
    """τ in frames of z₀ exp(−t/τ) + c, for each pixel of the `lung` (Karagiannidis et al., 2018).

    It is fitted from where three quarters of the pixel's fall are left, and is NaN where that
    leaves too few frames or is no such decay.
    """
    curves = expiration[:, lung].astype(float)
    curves -= curves[-1]
    frames = np.arange(len(curves))
    fallen = (curves <= _FITTED_FROM * curves.max(axis=0)) & (frames[:, None] >= curves.argmax(0))
    fitted = np.maximum.accumulate(fallen)
    counts = fitted.sum(axis=0).clip(1)
    curves = (curves - np.sum(curves * fitted, axis=0) / counts) * fitted

    # For each τ, z₀ and c are linear, and R² is the squared correlation with the decay.
    taus = _CONSTANTS * len(frames)
    decays = np.exp(-frames / taus[:, None])
    squares = decays**2 @ fitted
    variances = squares - (decays @ fitted) ** 2 / counts
    scale = np.sqrt(np.maximum(variances, 1e-12 * squares) * np.sum(curves**2, axis=0))
    correlations = decays @ curves / (scale + 1e-300)
    best = correlations.argmax(axis=0)
    good = (correlations.max(axis=0) > np.sqrt(_GOOD_FIT)) & (counts >= _FEWEST_FITTED)
    image = np.full(lung.shape, np.nan)
    image[lung] = np.where(good & (best > 0) & (best < len(taus) - 1), taus[best], np.nan)
    return image
