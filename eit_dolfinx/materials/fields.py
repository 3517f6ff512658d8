"""What is inside a field: phantoms and dictionaries hold other fields."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from eit_dolfinx.geometry.phantoms import Phantom
from eit_dolfinx.geometry.phantoms.values import Anisotropic
from eit_dolfinx.ldg.space import Field


@dataclass(frozen=True, eq=False)
class RealPart:
    """The real part of a `field`, times a `factor`."""

    field: Field
    factor: float = 1.0


def region_value(given: object) -> object:
    """A dictionary's value as a field. There a square array is a tensor."""
    square = isinstance(given, list | tuple) or getattr(given, "shape", None) in ((2, 2), (3, 3))
    return Anisotropic(given) if square else given  # type: ignore[arg-type]


def leaves(field: object) -> Iterator[object]:
    """The simple fields that it is made of."""
    if isinstance(field, Phantom):
        yield from leaves(field.background)
        yield from (inclusion.value for inclusion in field.inclusions)
    elif isinstance(field, RealPart):
        yield from leaves(field.field)
    elif isinstance(field, Mapping):
        for value in field.values():
            yield from leaves(region_value(value))
    else:
        yield field


def has_tensors(field: object) -> bool:
    """Whether it is anisotropic anywhere."""
    return any(isinstance(leaf, Anisotropic) for leaf in leaves(field))


def is_distributed(field: object) -> bool:
    """Whether it holds a Function or a UFL expression, of which each rank has only a part."""
    return any(isinstance(leaf, ufl.core.expr.Expr) for leaf in leaves(field))


def tied_to_mesh(field: object) -> bool:
    """Whether it holds a UFL expression, which cannot be sampled on another mesh."""
    return any(
        isinstance(leaf, ufl.core.expr.Expr) and not isinstance(leaf, fem.Function)
        for leaf in leaves(field)
    )


def is_formula(field: object) -> bool:
    """Whether calling it gives its values at any points, without a mesh."""
    if isinstance(field, Mapping | np.ndarray) or has_tensors(field) or is_distributed(field):
        return False
    if isinstance(field, Phantom):
        return np.isscalar(field.background) or is_formula(field.background)
    return callable(field)
