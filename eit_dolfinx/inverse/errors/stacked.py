"""The error model of complex data, as their real parts followed by their imaginary parts."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance

# Times the threshold of a real part. An imaginary one changes its sign freely, and has no
# logarithm.
_LINEAR = 1e3


def _padded(block: Nuisance, before: int, after: int) -> Nuisance:
    return replace(block, effects=np.pad(block.effects, ((0, 0), (before, after))))


def with_imaginary(real: GaussianErrors, data: np.ndarray, noise: Noise) -> GaussianErrors:
    """The errors of the `real` parts, and of imaginary `data` with a `noise` of their own.

    The phases have been rotated so that the background's measurements are real. The two parts share
    the gain, and are otherwise independent.
    """
    count = len(data)
    blocks = {name: _padded(one, 0, count) for name, one in real.noise.nuisances.items()}
    for name, one in noise.nuisances.items():
        blocks[f"imaginary_{name}"] = _padded(one, count, 0)
    measured = real.noise.weight > 0
    like_real = np.divide(noise.weight, real.noise.weight, out=np.ones(count), where=measured)

    def measure(residual: np.ndarray) -> float:
        """The root mean square of the two norms, each against its own noise."""
        sizes = real.norm(residual[:count]), real.norm(residual[count:] * like_real)
        return float(np.hypot(*sizes) / np.sqrt(2))

    threshold = real.threshold
    return replace(
        real,
        data=np.r_[real.data, data],
        noise=Noise(np.r_[real.noise.std, noise.std], blocks),
        measure=measure,
        offset=np.r_[np.broadcast_to(real.offset, count), np.zeros(count)],
        threshold=None if threshold is None else np.r_[threshold, _LINEAR * threshold],
    )
