"""Conductivities to simulate with, in S/m, as functions of points x of shape (3, n).

A value may be a complex admittivity. The named phantoms are Li and Wang's, on the square [−1, 1]².
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.errors import InputError, check_number

__all__ = [
    "Ball",
    "Blob",
    "Box",
    "Phantom",
    "Polygon",
    "four_squares",
    "layers",
    "one_blob",
    "two_blobs",
    "two_circles",
]


VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m


def admittivity(value: complex, permittivity: float, frequency: float | None) -> complex:
    """γ = σ + iωε₀ε in S/m, for a relative permittivity ε and a frequency in Hz; real if there is
    no permittivity.
    """
    if not check_number("permittivity", permittivity, least=0):
        return value
    if frequency is None:
        raise InputError("A permittivity needs a frequency, in Hz.")
    return (
        value
        + 2j
        * np.pi
        * check_number("frequency", frequency, above=0)
        * VACUUM_PERMITTIVITY
        * permittivity
    )


def _offsets(x: np.ndarray, center: Sequence[float]) -> np.ndarray:
    return x[: len(center)] - np.array(center, dtype=float)[:, None]


@dataclass(frozen=True)
class Ball:
    """A disc or a sphere. In 3D a centre of two coordinates makes an upright rod."""

    center: Sequence[float]
    radius: float
    value: complex
    permittivity: float = 0.0

    def cover(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(_offsets(x, self.center), axis=0) < self.radius


@dataclass(frozen=True)
class Blob:
    """A Gaussian exp(−|x − center|²/radius²) that reaches `value` at its centre."""

    center: Sequence[float]
    radius: float
    value: complex
    permittivity: float = 0.0

    def cover(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-np.sum(_offsets(x, self.center) ** 2, axis=0) / self.radius**2)


@dataclass(frozen=True)
class Box:
    """A rectangle or a box with sides of lengths `size` along the axes."""

    center: Sequence[float]
    size: Sequence[float]
    value: complex
    permittivity: float = 0.0

    def cover(self, x: np.ndarray) -> np.ndarray:
        return (np.abs(_offsets(x, self.center)) < np.array(self.size)[:, None] / 2).all(axis=0)


@dataclass(frozen=True)
class Polygon:
    """A polygon in x and y; in 3D an upright prism."""

    points: Sequence[Sequence[float]]
    value: complex
    permittivity: float = 0.0

    def cover(self, x: np.ndarray) -> np.ndarray:
        import shapely

        return shapely.contains_xy(shapely.Polygon(self.points), x[0], x[1])


Inclusion = Ball | Blob | Box | Polygon


@dataclass(frozen=True)
class Phantom:
    """Inclusions laid one after another over a background.

    Relative permittivities need the `frequency`, in Hz.
    """

    background: complex | Callable[[np.ndarray], np.ndarray]
    inclusions: Sequence[Inclusion] = ()
    permittivity: float = 0.0
    frequency: float | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        base = (
            self.background(x)
            if callable(self.background)
            else np.full(x.shape[1], 1.0 * self.background)
        )
        base = base + admittivity(0.0, self.permittivity, self.frequency)
        values = base
        for inclusion in self.inclusions:
            # Blobs add to each other, as in the paper; solid objects replace what is beneath.
            beneath = base if isinstance(inclusion, Blob) else values
            values = values + inclusion.cover(x) * (
                admittivity(inclusion.value, inclusion.permittivity, self.frequency) - beneath
            )
        return values


one_blob = Phantom(1.0, [Blob((0.0, 0.55), 8**-0.5, 2.0)])
two_blobs = Phantom(1.0, [Blob((-0.7, 0.0), 20**-0.5, 2.0), Blob((0.0, 0.7), 20**-0.5, 2.0)])
four_squares = Phantom(
    1.0, [Box((x, y), (0.4, 0.4), 1.5) for x in (-0.6, 0.6) for y in (-0.6, 0.6)]
)
layers = Phantom(1.0, [Box((0.0, 1.0), (4.0, 2.0), 1.5)])
two_circles = Phantom(layers, [Ball((0.0, 0.7), 0.2, 2.5), Ball((0.0, -0.7), 0.2, 2.0)])
