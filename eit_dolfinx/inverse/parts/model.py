"""A model of complex measurements, as one of their real parts followed by their imaginary parts."""

from dataclasses import replace
from typing import cast

import numpy as np

from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit
from eit_dolfinx.models.base import Linearisation, Model, Probes

# Times the knee of a real part; an imaginary one changes its sign freely, and has no logarithm.
_LINEAR = 1e3


def _stacked(values: np.ndarray) -> np.ndarray:
    return np.r_[values.real, values.imag]


class _Linearisation:
    """Its `adjoint` g is complex: r·(J δγ) = Re Σ g δγ. The model's own derivatives take no
    conjugate.
    """

    def __init__(self, whole: Linearisation) -> None:
        self.whole = whole
        self.prediction = _stacked(whole.prediction)

    def apply(self, change: np.ndarray) -> np.ndarray:
        return _stacked(self.whole.apply(change))

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(residual, 2)
        return self.whole.adjoint(real - 1j * imaginary)


class _Probes:
    """Those of each part, in the order in which they were added.

    Sensitivities are complex, as the `adjoint` is.
    """

    def __init__(self, parts: list[Probes]) -> None:
        self._parts = parts
        self.complete = parts[0].complete
        self._number(afresh=True)

    def _number(self, *, afresh: bool) -> None:
        """Note which part each row belongs to."""
        known = np.zeros(0, dtype=int) if afresh else self._owners
        new = np.array([len(part.vectors) for part in self._parts]) - np.bincount(
            known, minlength=2
        )
        self._owners: np.ndarray = np.r_[known, np.repeat([0, 1], new)]

    @property
    def vectors(self) -> np.ndarray:
        real, imaginary = (part.vectors for part in self._parts)
        rows = np.zeros((len(self._owners), 2, real.shape[1]))
        rows[self._owners == 0, 0] = real
        rows[self._owners == 1, 1] = imaginary
        return rows.reshape(len(rows), -1)

    @property
    def memory(self) -> dict[str, np.ndarray]:
        return {
            f"{name}_{k}": kept
            for k, part in enumerate(self._parts)
            for name, kept in part.memory.items()
        }

    @memory.setter
    def memory(self, stored: dict[str, np.ndarray]) -> None:
        for k, part in enumerate(self._parts):
            part.memory = {name: stored[f"{name}_{k}"] for name in part.memory}
        self._number(afresh=True)

    def extend(self, direction: np.ndarray) -> None:
        for part, half in zip(self._parts, np.split(direction, 2), strict=True):
            part.extend(half)
        self._number(afresh=False)

    def retain(self, directions: np.ndarray) -> None:
        for part, half in zip(self._parts, np.hsplit(directions, 2), strict=True):
            part.retain(half)
        self._number(afresh=True)

    def sensitivities(
        self,
        at: _Linearisation,
        tests: np.ndarray,
        start: int = 0,
        stretch: np.ndarray | None = None,
    ) -> np.ndarray:
        owners = self._owners[start:]
        rows = np.empty((len(owners), tests.shape[0] * tests.shape[2]), complex)
        for k, factor in enumerate((1, -1j)):  # Im z = Re(−iz)
            if (owners == k).any():
                half = None if stretch is None else np.split(stretch, 2)[k]
                first = int(np.sum(self._owners[:start] == k))
                rows[owners == k] = factor * self._parts[k].sensitivities(
                    at.whole, tests, first, half
                )
        return rows


class _Model:
    """For the real fit `real`, and imaginary parts of this `noise`."""

    def __init__(self, real: Fit, noise: Noise) -> None:
        self._real = real
        self._noise = noise
        self.body = real.model.body
        self.space = real.model.space
        self.problem = real.model.problem

    def linearise(self, sigma: np.ndarray) -> _Linearisation:
        return _Linearisation(self._real.model.linearise(sigma))

    def probes(self, *_: object) -> _Probes:
        return _Probes([self._real.probes(), self._real.probes(self._noise)])

    def arrangement(self) -> tuple[np.ndarray, np.ndarray]:
        drives, channels = (self._real.nominal or self._real.model).arrangement()
        return np.r_[drives, drives + drives.max() + 1], np.r_[channels, channels]


def with_imaginary(real: Fit, data: np.ndarray, noise: Noise, phase: float) -> Fit:
    """The fit of complex data that were turned so that the background, of this `phase`, is `real`."""
    assert real.start is not None
    count = len(data)
    drifts = {name: np.pad(rows, ((0, 0), (0, count))) for name, rows in real.noise.drifts.items()}
    drifts |= {
        f"imaginary_{name}": np.pad(rows, ((0, 0), (count, 0)))
        for name, rows in noise.drifts.items()
    }
    rescaled = real.noise.weight / np.where(noise.weight > 0, noise.weight, 1)

    def norm(residual: np.ndarray) -> float:
        parts = (
            real.norm(residual[:count]),
            real.norm(residual[count:] / np.where(rescaled > 0, rescaled, 1)),
        )
        return float(np.hypot(*parts) / np.sqrt(2))

    return replace(
        real,
        model=cast(Model, _Model(real, noise)),
        data=np.r_[real.data, data],
        noise=Noise(np.r_[real.noise.std, noise.std], drifts),
        norm=norm,
        scale=np.r_[real.scale, real.scale],
        offset=np.r_[real.offset + np.zeros(count), np.zeros(count)],
        knee=None if real.knee is None else np.r_[real.knee, _LINEAR * real.knee],
        nominal=None,
        start=_Linearisation(real.start),
        phase=phase,
    )
