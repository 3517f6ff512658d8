"""What a material can be beside a real number: a complex admittivity, or a tensor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.errors import InputError, brief, check_number, point_text

VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m
_ASYMMETRY = 1e-6  # of the largest entry; so much is the rounding of a tensor that was printed
_FLATTEST = 1e-9  # the least principal conductivity over the greatest; less is lost in rounding


def admittivity(value: complex, permittivity: float, frequency: float | None) -> complex:
    """γ = σ + iωε₀ε in S/m, for a relative permittivity ε and a frequency in Hz; real if there is
    no permittivity.
    """
    if not check_number("permittivity", permittivity, least=0):
        return value
    if frequency is None:
        raise InputError("A permittivity needs a frequency, in Hz.")
    omega = 2 * np.pi * check_number("frequency", frequency, above=0)
    return value + 1j * omega * VACUUM_PERMITTIVITY * permittivity


@dataclass(frozen=True, eq=False)
class Anisotropic:
    """A conductivity that depends on the direction: the current density is −σ∇u, with σ a tensor.

    Attributes:
        tensor: σ in S/m, as a d × d array; or a callable of points x of shape (3, n) that gives
            (d, d, n). It must be symmetric and positive definite; if complex, in its real part.
    """

    tensor: ArrayLike | Callable[[np.ndarray], np.ndarray]

    def __post_init__(self) -> None:
        if callable(self.tensor):
            return
        tensor = _numbers(self.tensor)
        if tensor.shape not in ((2, 2), (3, 3)):
            raise InputError(
                "A tensor must be 2 × 2 or 3 × 3 numbers, such as [[2, 0], [0, 1]], "
                f"or a callable that gives them; not {brief(self.tensor)}."
            )
        object.__setattr__(self, "tensor", _checked(tensor[..., None], None)[..., 0])

    def at(self, x: np.ndarray, dimension: int) -> np.ndarray:
        """σ at points x of shape (3, n), as (d, d, n); or (d, d, 1) if it is constant."""
        if not callable(self.tensor):
            tensor = np.asarray(self.tensor)
            if len(tensor) != dimension:
                raise InputError(
                    f"A {dimension}D body needs a tensor of {dimension} × {dimension}, "
                    f"not {len(tensor)} × {len(tensor)}."
                )
            return tensor[..., None]
        tensors = _numbers(self.tensor(x))
        if tensors.shape != (dimension, dimension, x.shape[1]):
            raise InputError(
                f"In a {dimension}D body a tensor's callable must give numbers of the shape "
                f"({dimension}, {dimension}, n) for x of the shape (3, n)."
            )
        return _checked(tensors, x[:dimension])


def _numbers(given: object) -> np.ndarray:
    """As real or complex floats; none if they are no array of numbers."""
    try:
        array = np.asarray(given)
    except ValueError:
        return np.zeros(0)
    return array.astype(np.result_type(array, float)) if array.dtype.kind in "fiuc" else np.zeros(0)


def _checked(tensors: np.ndarray, x: np.ndarray | None) -> np.ndarray:
    """Tensors (d, d, n), made exactly symmetric."""

    def require(valid: np.ndarray, rule: str) -> None:
        if not valid.all():
            index = valid.argmin()
            where = "" if x is None else f" at {point_text(x[:, index])}"
            rows = ", ".join(
                "[" + ", ".join(f"{entry:.4g}" for entry in row) + "]"
                for row in tensors[..., index]
            )
            raise InputError(f"A tensor of conductivity must be {rule}; [{rows}]{where} is not.")

    require(np.isfinite(tensors).all(axis=(0, 1)), "finite")
    transposed = tensors.swapaxes(0, 1)
    skew = np.abs(tensors - transposed).max(axis=(0, 1))
    require(skew <= _ASYMMETRY * np.abs(tensors).max(axis=(0, 1)), "symmetric")
    principal = np.linalg.eigvalsh(tensors.real.T)
    require(principal[:, 0] > _FLATTEST * np.abs(principal[:, -1]), "positive definite")
    return (tensors + transposed) / 2
