"""The continuum model: the Dirichlet-to-Neumann map F(σ, f) = σ ∂u/∂n, where div(σ∇u) = 0 and u =
f.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
import scipy.sparse as sp
from dolfinx import mesh as dmesh
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_count, check_number, point_text
from eit_dolfinx.geometry.body import Body, half_width
from eit_dolfinx.geometry.points.sampling import as_columns, locate
from eit_dolfinx.geometry.points.scattered import local_fit, point_shares
from eit_dolfinx.ldg.problem import Fields, Problem
from eit_dolfinx.ldg.solvers.options import Options
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.sampler import Sampler
from eit_dolfinx.materials.texture import Isotropic
from eit_dolfinx.models.base import Linearisation, Precision
from eit_dolfinx.models.bases.continuum import BoundaryBasis
from eit_dolfinx.models.data.fluxes import ContinuumData
from eit_dolfinx.models.sensitivity import Combination, current_values, pair_integrals
from eit_dolfinx.parallel import total

_POINTS_AT_ONCE = 32  # whose adjoint problems are held together
_REACH = 0.03  # how far off the boundary a data point may lie, in half-widths of the body


def plane_waves(
    count: int = 4, *, directions: Sequence[Sequence[float]] = ((1.0, 1.0),)
) -> list[Callable[[np.ndarray], np.ndarray]]:
    """The first `count` of the voltages sin(k d·x), cos(k d·x), for k = 1, 2, … and each direction
    d in 1/m.

    The defaults are the paper's four: sin(x + y), cos(x + y), sin 2(x + y) and cos 2(x + y).
    """
    check_count("count", count, 1, limits.EXPERIMENTS)
    waves = [
        (shape, k * np.array(d))
        for k in range(1, count + 1)
        for d in directions
        for shape in (np.sin, np.cos)
    ]
    return [partial(lambda shape, d, x: shape(d @ x[: len(d)]), *wave) for wave in waves[:count]]


class ContinuumModel:
    """The flux at boundary points for each of several voltages.

    Args:
        mesh: The body.
        voltages: One field an experiment, in V.
        degree: Of the polynomials, 1 to 4.
        points: Where the flux is measured, (points, dimension). By default the Gauss points of the
            facets.
        stabilisation: κh in S/m, the penalty on the outflow boundary. Keep it near σ.
        petsc_options: Options for the KSP, without prefix.

    Attributes:
        points: As above. Those at a corner, where the flux has no single value, have no weight.
        weights: The part of the boundary that each point stands for, in m or m².
    """

    power = 1

    def __init__(
        self,
        mesh: dmesh.Mesh | Body,
        voltages: Sequence[Field],
        *,
        degree: int = 2,
        points: np.ndarray | None = None,
        stabilisation: float = 1.0,
        petsc_options: Options | None = None,
    ) -> None:
        if not isinstance(voltages, Sequence) or len(voltages) == 0:
            raise InputError(
                "voltages must be a list with a field for each experiment, such as plane_waves()."
            )
        given = mesh if isinstance(mesh, Body) else Body(mesh)
        self.body = Body(given.mesh, regions=given.regions, numbers=given.numbers)
        self.voltages = list(voltages)
        self.stabilisation = check_number("stabilisation", stabilisation, above=0)
        self.problem = Problem(self.body.mesh, degree, dirichlet=True, petsc_options=petsc_options)
        self.space = self.problem.space
        self.sampler = Sampler(self.body, self.space)
        self.texture = Isotropic(self.space)
        self.surface = self.problem.boundary.space
        self.kappa = stabilisation / self.problem.boundary.facet_sizes
        self._place_sensors(points)
        self.data = np.array([self.problem.boundary.project(f, "voltage") for f in voltages])

    @cached_property
    def _gauss_points(self) -> tuple[np.ndarray, np.ndarray]:
        """All quadrature points of the boundary and their weights, in an order that no partition
        affects.
        """
        surface = self.surface
        local = np.c_[surface.points.reshape(-1, surface.points.shape[-1]), surface.weights.ravel()]
        rows = np.concatenate(surface.comm.allgather(local))
        rows = rows[np.lexsort(np.round(rows[:, :-1].T / half_width(self.body.mesh) + np.pi, 8))]
        return rows[:, :-1], rows[:, -1]

    def _place_sensors(self, points: np.ndarray | None) -> None:
        own, own_weights = self._gauss_points
        self.points = own if points is None else np.array(points, dtype=float)
        if self.points.ndim != 2 or self.points.shape[1] != own.shape[1] or len(self.points) < 8:
            raise InputError(
                f"A {own.shape[1]}D body needs at least 8 boundary points of "
                f"{own.shape[1]} coordinates; "
                f"these have the shape {self.points.shape}."
            )
        found = locate(self.surface.mesh, self.points)
        if np.isinf(found.distance).any():
            found = locate(self.surface.mesh, self.points, _REACH * half_width(self.body.mesh))
        if (off := np.isinf(found.distance)).any():
            gap, _ = KDTree(own).query(self.points[off])
            raise InputError(
                f"{off.sum()} of {len(off)} points lie off the boundary; "
                f"{point_text(self.points[off][gap.argmax()])} "
                f"is {gap.max():.3g} m from it. Check the body's shape and size, "
                "and that the points are in metres."
            )
        self._sensors = found.matrix(self.surface.functions)[:, : self.surface.size]
        self.weights = own_weights
        if not self.measures_at(own):
            # The mean of the normals that meet at a corner is shorter than one.
            unit = np.kron(
                np.eye(own.shape[1]), self.space.project(np.ones_like(self.space.weights))
            )
            normals = self.at_points(
                self.surface.from_moments(unit @ self.problem.boundary.lifting)
            )
            smooth = np.linalg.norm(normals, axis=0) > 0.97
            self.weights = own_weights.sum() * point_shares(self.points) * smooth

    def measures_at(self, points: np.ndarray) -> bool:
        """Whether `points` are this model's."""
        reach = 1e-9 * np.ptp(self.points)
        return points.shape == self.points.shape and np.allclose(
            points, self.points, rtol=0, atol=reach
        )

    @classmethod
    def for_data(
        cls,
        mesh: dmesh.Mesh | Body,
        data: ContinuumData,
        *,
        degree: int = 2,
        stabilisation: float = 1.0,
        petsc_options: Options | None = None,
    ) -> Self:
        """The model that measures at the data's points, with voltages interpolated between them."""
        known = np.isfinite(data.voltage)
        if (count := known.sum(axis=1)).min() < 8:
            raise InputError(
                f"Experiment {count.argmin() + 1} has {count.min()} voltages. "
                "It needs them all round the boundary."
            )
        voltages = [
            partial(_interpolate, data.points[k], f[k])
            for f, k in zip(data.voltage, known, strict=True)
        ]
        options = {"degree": degree, "stabilisation": stabilisation, "petsc_options": petsc_options}
        model = cls(mesh, voltages, points=data.points, **options)  # type: ignore[arg-type]
        boundary = model._gauss_points[0]
        size = half_width(model.body.mesh)
        for number, present in enumerate(known, 1):
            gap, _ = KDTree(data.points[present]).query(boundary)
            if gap.max() > min(0.5 * size, max(0.08 * size, 15 * float(np.median(gap)))):
                raise InputError(
                    f"Experiment {number} has no voltage within {gap.max():.3g} m of the "
                    "boundary point "
                    f"{point_text(boundary[gap.argmax()])}. "
                    "The continuum model needs voltages all round the boundary."
                )
        return model

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        """The values of boundary fields at `points`."""
        return total(self.space.comm, (self._sensors @ coefficients.T).T)

    def from_points(self, amounts: np.ndarray) -> np.ndarray:
        """The boundary fields φ with ∫ φ g = Σ `amounts` × g(`points`) for every g."""
        return self.surface.from_moments((self._sensors.T @ amounts.T).T)

    def voltage_at_points(self) -> np.ndarray:
        """The voltages at `points`, (experiments, points)."""
        values = self.at_points(self.data)
        for row, voltage in zip(values, self.voltages, strict=True):
            if callable(voltage) and not hasattr(voltage, "ufl_shape"):
                row[:] = voltage(as_columns(self.points))
        return values

    def norm(self, flux: np.ndarray) -> float:
        """Σⱼ ‖gⱼ‖ in L²(∂Ω), the paper's measure of misfit."""
        return float(np.sqrt(np.abs(flux).reshape(len(self.data), -1) ** 2 @ self.weights).sum())

    def linearise(self, sigma: np.ndarray) -> "ContinuumLinearisation":
        return ContinuumLinearisation(self, sigma)

    def data_basis(
        self, weight: np.ndarray, precision: Precision, at: Linearisation | None = None
    ) -> BoundaryBasis:
        return BoundaryBasis(weight.reshape(len(self.data), -1) ** 2, self.points)

    def measured(self, exact: np.ndarray, error: np.ndarray, noise: float) -> ContinuumData:
        flux = (exact + error).reshape(len(self.voltages), -1)
        return ContinuumData(
            self.points, self.voltage_at_points(), flux, noise, self.norm(error.real)
        )

    def joined(self, frames: Iterable[ContinuumData], count: int) -> list[ContinuumData]:
        return list(frames)

    def arrangement(self) -> tuple[np.ndarray, np.ndarray]:
        """The points are numbered by their angle about the middle."""
        x, y = (self.points - self.points.mean(axis=0)).T[:2]
        experiment, point = np.divmod(np.arange(len(self.voltages) * len(x)), len(x))
        return experiment, np.argsort(np.argsort(np.arctan2(y, x)))[point]

    @property
    def fields(self) -> list[Field]:
        return self.voltages

    def on(self, body: Body, degree: int) -> "ContinuumModel":
        return ContinuumModel(
            body,
            self.voltages,
            degree=degree,
            points=self.points,
            stabilisation=self.stabilisation,
            petsc_options=self.problem.operator.petsc_options,
        )


def _interpolate(points: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    # The flux is a derivative of the voltage, so the fit has to be of high order.
    degree, neighbours = (5, 12) if points.shape[1] == 2 else (4, 50)
    return local_fit(points, x[: points.shape[1]].T, degree=degree, neighbours=neighbours) @ values


class ContinuumLinearisation:
    """F, DF and its transpose at one σ. They are exact for the discrete map."""

    def __init__(self, model: ContinuumModel, sigma: np.ndarray) -> None:
        self.model = model
        self.sigma = sigma
        self._conductivity = model.texture.conductivity(sigma)
        solution = model.problem.driven(self._conductivity, model.kappa, model.data)
        self.currents = solution.current
        self.prediction = model.at_points(model.problem.boundary_flux(solution)).ravel()

    @cached_property
    def _weighted(self) -> np.ndarray:
        space = self.model.space
        values = self.model.texture.divided(current_values(space, self.currents))
        return values * (space.weights / self.sigma**2)

    def apply(self, change: np.ndarray) -> np.ndarray:
        """The sensitivity problem: M δq = B δu + ∫ δσ σ⁻² q·w, with δu = 0 on the boundary."""
        model = self.model
        field = model.space.moments(self._weighted * change).reshape(self.currents.shape)
        solution = model.problem.solve(self._conductivity, model.kappa, field=field)
        return model.at_points(model.problem.boundary_flux(solution)).ravel()

    def adjoint_currents(self, amounts: np.ndarray) -> np.ndarray:
        """The adjoint problem: q* for u* = φ on the boundary, for each row of `amounts` at the
        points.
        """
        model = self.model
        data = model.from_points(amounts)
        return model.problem.solve(self._conductivity, model.kappa, data=data).current

    def pair_integrals(
        self,
        functions: np.ndarray,
        tests: np.ndarray,
        combine: Combination,
        gather: sp.csr_array | None,
    ) -> np.ndarray:
        """Those of each experiment's current with the adjoint current of each of `functions`."""
        space, driven = self.model.texture.whitened(self.currents)
        _, adjoint = self.model.texture.whitened(self.adjoint_currents(functions))
        return pair_integrals(space, self.sigma, (driven, adjoint), tests, combine, gather)

    def cell_derivatives(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """One adjoint problem for each point serves all experiments."""
        space = self.model.space
        count = len(self.model.points)
        for first in range(0, count, _POINTS_AT_ONCE):
            points = np.arange(first, min(first + _POINTS_AT_ONCE, count))
            amounts = 1.0 * (points[:, None] == np.arange(count))
            adjoint = current_values(space, self.adjoint_currents(amounts))
            for experiment, driven in enumerate(self._weighted):
                yield experiment * count + points, np.einsum("idcp,dcp->ic", adjoint, driven)

    def fields(self, drive: int | ArrayLike) -> Fields:
        model = self.model
        data = model.data[[check_count("drive", drive, 0, len(model.data) - 1)]]
        return model.problem.solve(self._conductivity, model.kappa, data=data)

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """⟨DF δσ, φ⟩ = ∫ δσ σ⁻² q·q*."""
        currents = self.adjoint_currents(residual.reshape(len(self.currents), -1))
        return np.einsum(
            "jdcp,jdcp->cp", self._weighted, current_values(self.model.space, currents)
        )
