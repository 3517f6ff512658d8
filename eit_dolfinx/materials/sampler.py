"""Any field on a body, at the quadrature points of a space.

Within this file a field's values are an array whose last axis runs over those points, or is of
length 1 if the field is uniform. If the field has a tensor anywhere, two axes come before it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Complex
from typing import Any

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.errors import InputError, brief
from eit_dolfinx.findings import Finding
from eit_dolfinx.geometry.body import Body, cell_count, cell_numbers, regions_of
from eit_dolfinx.geometry.phantoms import Phantom, Stratum, topmost
from eit_dolfinx.geometry.phantoms.values import Anisotropic
from eit_dolfinx.geometry.points.sampling import as_columns
from eit_dolfinx.ldg.space import Field, Space
from eit_dolfinx.materials import contrast, cut_cells
from eit_dolfinx.materials.fields import RealPart, has_tensors, region_value
from eit_dolfinx.materials.pixels import pixel_shares
from eit_dolfinx.materials.resolution import Survey, survey
from eit_dolfinx.materials.subcells import Subcells
from eit_dolfinx.materials.texture import Isotropic, Texture
from eit_dolfinx.parallel import together

_LEAST_PIXELS = 4  # along a side of an image; a smaller square array is meant as a tensor


@dataclass(frozen=True)
class Sampled:
    """A conductivity as a model takes it.

    Attributes:
        sigma: In S/m, (cells, points); of a tensor, the mean of its principal values.
        texture: Its anisotropy.
        limited: Where σ is as good as infinite or zero, and has been cut to what can be solved for.
        findings: What the mesh makes of its inclusions, if that is not what they are.
    """

    sigma: np.ndarray
    texture: Isotropic
    limited: np.ndarray | None
    findings: list[Finding]


@dataclass(frozen=True)
class _Task:
    """One sampling: the field's `name`, whether it has `tensors`, and whether cut cells `mix`."""

    name: str
    tensors: bool
    mix: bool
    findings: list[Finding]


class Sampler:
    """Samples fields on the `body` in one `space`; all its methods are collective."""

    def __init__(self, body: Body, space: Space) -> None:
        self._body = body
        self._space = space
        self._dimension = space.mesh.topology.dim
        self._pixel_shares: dict[tuple[int, ...], sp.csr_array] = {}

    def __call__(
        self, field: Field, name: str = "conductivity", reach: float = contrast.PERFECT
    ) -> Sampled:
        """A conductivity, checked to be positive. Of a complex one, the real part must be.

        It is kept within a factor `reach` of that at the wall.
        """
        space = self._space
        task = _Task(name, has_tensors(field), mix=True, findings=[])
        values = self._values(field, task)
        sigma = self._whole(_scalar_part(values))
        self._require_positive(sigma, name)
        texture = Isotropic(space)
        if task.tensors:
            texture = Texture(space, self._whole(values) / sigma)
        sigma, limited = contrast.within_reach(space, sigma, reach)
        return Sampled(sigma, texture, limited, task.findings)

    def pointwise(self, field: Field, name: str) -> np.ndarray:
        """Its plain values, (cells, points); of a tensor, the mean of its principal values."""
        task = _Task(name, has_tensors(field), mix=False, findings=[])
        return self._whole(_scalar_part(self._values(field, task)))

    @cached_property
    def _x(self) -> np.ndarray:
        return as_columns(self._space.points)

    @cached_property
    def _numbers(self) -> np.ndarray:
        return cell_numbers(self._body)

    @cached_property
    def _subcells(self) -> Subcells:
        return Subcells(self._space.mesh, cut_cells.DIVISIONS[self._dimension])

    def _whole(self, values: np.ndarray) -> np.ndarray:
        """A copy with the axes (…, cells, points)."""
        return self._by_cell(values).copy()

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        shape = self._space.weights.shape
        spread = np.broadcast_to(values, (*values.shape[:-1], shape[0] * shape[1]))
        return spread.reshape(*values.shape[:-1], *shape)

    def _from_cells(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self._space.weights.shape[1])

    def _require_positive(self, sigma: np.ndarray, name: str) -> None:
        valid = (sigma.real > 0) & np.isfinite(sigma)
        rule = f"The {name} must be positive and finite"
        together(self._space.comm, lambda: self._space.require(valid, sigma, rule))

    def _values(self, field: Any, task: _Task) -> np.ndarray:
        if isinstance(field, Phantom):
            return self._of_phantom(field, task)
        if isinstance(field, RealPart):
            return field.factor * self._values(field.field, task).real
        if isinstance(field, Mapping):
            return self._of_regions(field, task)
        if isinstance(field, Anisotropic):
            tensors = together(self._space.comm, lambda: field.at(self._x.copy(), self._dimension))
            somewhere_complex = self._space.comm.allreduce(np.iscomplexobj(tensors))
            return tensors.astype(complex) if somewhere_complex else tensors
        scalars = self._of_scalars(field, task.name)
        return np.eye(self._dimension)[..., None] * scalars if task.tensors else scalars

    def _of_scalars(self, field: Any, name: str) -> np.ndarray:
        if not isinstance(field, np.ndarray | Complex):
            return self._space.sample(field, name, real=False).ravel()
        array = np.asarray(field)
        if array.dtype.kind not in "fiubc":
            raise InputError(f"The {name} must hold numbers, not {brief(field)}.")
        array = array.astype(np.result_type(array, float), copy=False)
        if array.shape == (cell_count(self._body),):
            return self._from_cells(array[self._numbers])
        if array.size == 1:
            return array.ravel()
        if self.is_image(array.shape):
            return self._from_cells(self._of_image(array))
        raise InputError(
            f"The {name} is an array of the shape {array.shape}. Give one value for each of the "
            f"body's {cell_count(self._body):,} cells, or a square image; and a tensor as "
            "Anisotropic(tensor)."
        )

    def is_image(self, shape: tuple[int, ...]) -> bool:
        """Whether it is the shape of pixels in 2D, or of slices of them in 3D."""
        return len(shape) == self._dimension and shape[-1] == shape[-2] >= _LEAST_PIXELS

    def pixel_shares(self, shape: tuple[int, ...]) -> sp.csr_array:
        """The part of each owned cell that lies in each pixel of an image. The latest is kept."""
        if shape not in self._pixel_shares:
            self._pixel_shares = {shape: pixel_shares(self._space.mesh, shape)}
        return self._pixel_shares[shape]

    def _of_image(self, image: np.ndarray) -> np.ndarray:
        """Each cell's mean. Pixels outside the body may be NaN, as in a result's images."""
        from scipy import ndimage

        nearest = ndimage.distance_transform_edt(
            np.isnan(image), return_distances=False, return_indices=True
        )
        return self.pixel_shares(image.shape) @ image[*nearest].ravel()

    def _of_regions(self, given: Mapping, task: _Task) -> np.ndarray:
        """The key None stands for all cells that no other key names."""
        regions = regions_of(self._body)
        regions.require(f"A {task.name} by region")
        named = [key for key in given if key is not None]
        keys = [regions.meant(key) for key in named]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"The {task.name} names the region {twice[0]!r} twice.")
        places = regions.innermost(keys, cell_count(self._body))
        if None not in given and (places < 0).any():
            missing = [key for key, cells in regions.items() if (places[cells] < 0).any()]
            what = f"the regions {regions.listed(missing)}" if missing else "cells of no region"
            raise InputError(
                f"The {task.name} has no value for {what}. Give one; the key None, or in a case "
                "the background, stands for all that are not named."
            )
        place = self._from_cells(places[self._numbers])
        values = self._values(region_value(given.get(None, 0.0)), task)
        for index, key in enumerate(named):
            values = np.where(place == index, self._values(region_value(given[key]), task), values)
        return values

    def _of_phantom(self, phantom: Phantom, task: _Task) -> np.ndarray:
        strata = phantom.strata(self._x, partial(self._values, task=task))
        if not task.mix:
            return topmost(strata, self._x)
        coverage = cut_cells.Coverage.of(
            self._subcells, [one.solid for one in strata if one.solid is not None]
        )
        found = survey(self._space.comm, phantom, coverage, self._x, self._dimension)
        task.findings.extend(found.findings)
        whole = self._from_cells(coverage.whole)
        values = strata[0].values * np.ones(len(whole))
        for material, stratum in enumerate(strata[1:], 1):
            values = np.where(whole == material, stratum.values, values)
        by_cell = self._whole(values)
        by_cell[..., coverage.cut, :] = self._mixed(strata, coverage, found, task.name)
        return by_cell.reshape(values.shape)

    def _mixed(
        self, strata: list[Stratum], coverage: cut_cells.Coverage, found: Survey, name: str
    ) -> np.ndarray:
        """The values on the cut cells. Each material is mixed into those beneath it."""
        cut = coverage.cut
        shares = coverage.shares[..., None]
        beneath = np.cumsum(shares, axis=0) - shares
        values = [self._by_cell(stratum.values)[..., cut, :] for stratum in strata]
        scalars = [
            np.where(share > 0, _scalar_part(one), 1)
            for one, share in zip(values, shares, strict=True)
        ]
        lowest = np.ones(self._space.weights.shape)
        lowest[cut] = np.min(np.real(scalars), axis=0)
        self._require_positive(lowest, name)
        sigma = scalars[0]
        for material in range(1, len(strata)):
            share = shares[material] / np.maximum(shares[material] + beneath[material], 1e-300)
            above = scalars[material]
            power = cut_cells.exponent(
                sigma, above, found.bulk[material], found.layer[material], self._dimension
            )
            sigma = cut_cells.power_mean(sigma, above, share, power)
        if values[0].ndim == 2:
            return sigma
        parts = zip(shares, values, scalars, strict=True)
        return sigma * sum(share * tensor / scalar for share, tensor, scalar in parts)


def _scalar_part(values: np.ndarray) -> np.ndarray:
    """Scalars as they are, and of tensors the mean of the principal values."""
    return np.trace(values) / len(values) if values.ndim > 2 else values
