"""Flags and values along the frames of a recording."""

import numpy as np
from scipy import ndimage, signal, sparse

TAPS = np.arange(-2, 4)  # the frames from which a value between frames 0 and 1 is interpolated


def widened(flags: np.ndarray, frames: int) -> np.ndarray:
    """True for so many frames on either side too."""
    return ndimage.maximum_filter1d(flags, 2 * frames + 1, axis=0)


def median(rows: np.ndarray) -> np.ndarray:
    """Of each column's finite values, or NaN."""
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan)


def running_median(values: np.ndarray, count: int) -> np.ndarray:
    """Of `count` neighbours. It keeps a step, and drops what lasts for under half as many."""
    return ndimage.median_filter(values, count, mode="mirror") if len(values) > 1 else values


def bridged(rows: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """With straight lines across the `missing` frames."""
    if not missing.any():
        return rows
    known = np.flatnonzero(~missing)
    place = np.interp(np.flatnonzero(missing), known, np.arange(len(known)))
    before, after = (rows[known[one.astype(int)]] for one in (np.floor(place), np.ceil(place)))
    filled = rows.copy()
    filled[missing] = before + (place % 1 * (after - before).T).T
    return filled


def detrended(rows: np.ndarray, frames: float) -> np.ndarray:
    """Less their mean under a bell whose standard deviation is about so many `frames`."""
    drift = rows
    # Three running means make a bell, at a cost that does not grow with its width.
    for _ in range(3):
        drift = ndimage.uniform_filter1d(drift, 2 * round(frames) + 1, axis=0, mode="reflect")
    return rows - drift


def jitter(curve: np.ndarray) -> float:
    """The standard deviation of its white noise, from the floor of the spectrum's upper half.

    Overtones stand above that floor. The median power of noise is ln 2 times its mean.
    """
    _, power = signal.periodogram(curve, window="hann")
    return float(np.sqrt(np.median(power[len(power) // 2 :]) / (2 * np.log(2))))


def tap_weights(fractions: np.ndarray) -> np.ndarray:
    """Lagrange's, (…, taps). Straight lines would cut the peaks of fast breaths."""
    gaps = np.asarray(fractions)[..., None] - TAPS
    weights = [
        np.prod(gaps[..., tap != TAPS], axis=-1) / np.prod(tap - TAPS[tap != TAPS]) for tap in TAPS
    ]
    return np.stack(weights, axis=-1)


def interpolated(rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """At `moments` in frames, which need not be whole; for several rows of those, their mean."""
    moments = np.atleast_2d(moments)
    count, length = moments.shape
    frames = (np.floor(moments).astype(int)[..., None] + TAPS).clip(0, len(rows) - 1)
    weights = (tap_weights(moments % 1) / count).astype(rows.dtype)
    places = np.broadcast_to(np.arange(length)[:, None], frames.shape)
    matrix = sparse.coo_array(
        (weights.ravel(), (places.ravel(), frames.ravel())), (length, len(rows))
    )
    return matrix.tocsr() @ rows
