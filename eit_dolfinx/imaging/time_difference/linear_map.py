"""From recorded voltages to the amounts of a few images: plain arrays, the same on every rank."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.imaging.time_difference.constants import CHUNK, SAMPLE


def sampled(frames: int) -> slice:
    """Some from all through a series of so many, to stand for it."""
    return slice(None, None, -(-frames // SAMPLE))


def spans(flags: np.ndarray) -> np.ndarray:
    """The first and the last frame of each run of true ones, (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2) - [0, 1]


@dataclass(frozen=True)
class Subtraction:
    """changes = `factor` (V[`used`] − `reference`), which can be compared with the model's.

    Attributes:
        magnitudes: The signs of V are dropped first.
    """

    used: np.ndarray
    reference: np.ndarray
    factor: np.ndarray
    magnitudes: bool

    def subtracted(self, voltage: np.ndarray) -> np.ndarray:
        """For each row of voltages."""
        chosen = voltage.take(self.used, axis=1)
        return ((np.abs(chosen) if self.magnitudes else chosen) - self.reference) * self.factor


@dataclass(frozen=True)
class LinearMap(Subtraction):
    """amplitudes = `matrix` · changes.

    Attributes:
        weight, explained: w and E of the inverse covariance of the changes, diag(w²) − EᵀE.
    """

    matrix: np.ndarray
    weight: np.ndarray
    explained: np.ndarray

    def precision(self, changes: np.ndarray) -> np.ndarray:
        """The inverse covariance times each row.

        By it, missing changes are expected from the rest.
        """
        return changes * self.weight**2 - changes @ self.explained.T @ self.explained

    def changes(self, voltage: np.ndarray) -> np.ndarray:
        """Those of each row of voltages, with the gaps filled.

        The expectation in place of a missing value gives the image of the others alone. An empty
        frame stays NaN.
        """
        changes = self.subtracted(voltage)
        if np.isfinite(changes).all():
            return changes
        gaps = ~np.isfinite(changes)
        frames_with = dict[bytes, list[int]]()
        changes[gaps] = 0
        for frame in np.flatnonzero(gaps.any(axis=1)).tolist():
            frames_with.setdefault(gaps[frame].tobytes(), []).append(frame)
        for frames in frames_with.values():
            if (missing := gaps[frames[0]]).all():
                changes[frames] = np.nan
            else:
                part = self.explained[:, missing]
                among = np.diag(self.weight[missing] ** 2) - part.T @ part
                pull = part.T @ (self.explained @ changes[frames].T)
                changes[np.ix_(frames, missing)] = np.linalg.solve(among, pull).T
        return changes

    def __call__(self, voltage: np.ndarray) -> np.ndarray:
        """The amplitudes of each row of voltages."""
        amplitudes = np.empty((len(voltage), len(self.matrix)), self.matrix.dtype)
        for start in range(0, len(voltage), CHUNK):
            changes = self.changes(voltage[start : start + CHUNK]).astype(
                self.matrix.dtype, copy=False
            )
            amplitudes[start : start + CHUNK] = changes @ self.matrix.T
        return amplitudes


@dataclass(frozen=True)
class PixelMap:
    """An image is `map`(voltages) · `modes`, in single precision, so that both fit in the
    processor's cache.
    """

    map: LinearMap
    modes: np.ndarray

    @classmethod
    def of(cls, linear: LinearMap, modes: np.ndarray) -> "PixelMap":
        """With as few modes as give the same images, to a part in ten thousand."""
        flat = modes.reshape(len(modes), -1)
        inside = np.isfinite(flat[0])
        sizes = np.abs(linear.reference * linear.factor)
        sizes = np.hypot(sizes, 0.1 * np.median(sizes))
        basis, root = np.linalg.qr(flat[:, inside].T)
        left, strength, _ = np.linalg.svd(root @ linear.matrix * sizes, full_matrices=False)
        left = left[:, strength > 1e-4 * strength[0]]
        pixels = np.full((left.shape[1], len(inside)), np.nan, np.float32)
        pixels[:, inside] = (basis @ left).T
        matrix = (left.T @ root @ linear.matrix).astype(np.float32)
        return cls(replace(linear, matrix=matrix), pixels.reshape(-1, *modes.shape[1:]))

    def images(self, amplitudes: np.ndarray) -> np.ndarray:
        return (amplitudes @ self.modes.reshape(len(self.modes), -1)).reshape(
            len(amplitudes), *self.modes.shape[1:]
        )

    def __call__(self, voltage: np.ndarray) -> np.ndarray:
        return self.images(self.map(voltage))
