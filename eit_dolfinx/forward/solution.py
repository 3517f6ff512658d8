"""`solve`: a model's measurements, derivatives and fields at one conductivity."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from dolfinx import fem
from numpy.typing import ArrayLike

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, brief, check_choice, check_count
from eit_dolfinx.forward.batches import as_batch
from eit_dolfinx.forward.evaluation import at_frequency_of, check_model, evaluate, tell
from eit_dolfinx.geometry.body import by_cell_number, cell_count, cell_numbers, regions_of
from eit_dolfinx.ldg.raster import SLICES, check_pixels
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.base import Model, Solved
from eit_dolfinx.parallel import total

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Drive = int | ArrayLike


def _vector(name: str, given: ArrayLike, length: int, each: str) -> np.ndarray:
    """Real or complex floats, from any array with so many entries along one axis."""
    try:
        array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):
        array = np.zeros(0)
    if array.dtype.kind not in "fiubc" or array.size != length:
        raise InputError(f"{name} must be {length:,} numbers, one {each}; not {brief(given)}.")
    return array.astype(np.result_type(array, float)).ravel()


class Solution[Data]:
    """What `solve` returns. Its methods are collective, and its arrays whole on every rank.

    Measurements are in the order of `data.values.ravel()`, and cells in that of the body's arrays.
    Derivatives are those of the discrete model, exactly. They are complex if the data are, and
    nothing is conjugated. Where σ is a tensor, they are by the mean of its principal values, with
    its axes and their ratios fixed.

    Attributes:
        data: The measurements, without noise.
    """

    def __init__(self, model: Model[Data], solved: Solved, data: Data) -> None:
        self._model = model
        self._solved = solved
        self._space = model.space
        self._body = model.body
        # Else J and Jᵀ, where each takes a solve, would be adjoint only to the solver's tolerance.
        self._exactly = model.problem.operator.solver.tightened
        self.data = data

    @cached_property
    def _undefined(self) -> np.ndarray:
        """The measurements that are NaN, such as those of driven point electrodes."""
        return np.isnan(self.data.values.ravel())  # type: ignore[attr-defined]

    def _basis(self, on: str, pixels: int) -> sp.csr_array:
        """δσ on each owned cell for each unknown, (cells, unknowns)."""
        if check_choice("on", on, ("cells", "regions", "pixels")) == "pixels":
            side = check_pixels(pixels, 4)
            shape = (SLICES, side, side)[-self._space.mesh.topology.dim :]
            return self._model.sampler.pixel_shares(shape)
        count = cell_count(self._body)
        cells = sp.eye_array(count, format="csr")
        if on == "regions":
            regions = regions_of(self._body)
            regions.require("A Jacobian on regions")
            members = [cells[numbers].sum(axis=0) for numbers in regions.values()]
            cells = sp.csr_array(np.transpose(members))
        return cells[cell_numbers(self._body)]

    def jacobian(self, on: str = "cells", pixels: int = 64) -> np.ndarray:
        """∂ measurements/∂σ, in their unit per S/m: (measurements, unknowns).

        Args:
            on: What the unknowns are. "cells". "regions", in the order of `body.regions`. Or
                "pixels", as in a result's images: a row of the Jacobian has the shape (pixels,
                pixels), or in 3D (16, pixels, pixels), with the top of the body first. A cell has
                the mean of the pixels over it, as it has when `solve` is given an image.
            pixels: Along each side.
        """
        comm = self._space.comm
        basis = self._basis(on, pixels)
        shape = len(self._undefined), basis.shape[1]
        limits.check_memory(
            comm,
            2.0 * comm.size * self._solved.prediction.itemsize * shape[0] * shape[1],
            f"A Jacobian of {shape[0]:,} × {shape[1]:,}",
            "Use jvp and vjp, which do not form it, or fewer unknowns.",
        )
        jacobian = np.empty(shape, self._solved.prediction.dtype)
        with self._exactly():
            for rows, by_cell in self._solved.cell_derivatives():
                jacobian[rows] = total(comm, by_cell @ basis)
        jacobian[self._undefined] = np.nan
        return jacobian

    def jvp(self, change: ArrayLike) -> np.ndarray:
        """J δσ, for a `change` of σ on each cell in S/m."""
        values = _vector("change", change, cell_count(self._body), "a cell")
        if not np.isfinite(values).all():
            raise InputError("change must be finite on every cell.")
        with self._exactly():
            product = self._solved.apply(values[cell_numbers(self._body), None])
        return np.where(self._undefined, np.nan, product)

    def _density(self, weights: ArrayLike) -> np.ndarray:
        """Jᵀw at the quadrature points, with their weights."""
        values = _vector("weights", weights, len(self._undefined), "a measurement")
        values[self._undefined] = 0
        if not np.isfinite(values).all():
            raise InputError("weights must be finite. Give 0 for a measurement that is missing.")
        with self._exactly():
            return self._solved.adjoint(values)

    def vjp(self, weights: ArrayLike) -> np.ndarray:
        """Jᵀw on each cell, for one weight a measurement. Those of undefined ones do not count."""
        return by_cell_number(self._body, self._density(weights).sum(axis=1))

    def potential(self, drive: Drive) -> fem.Function:
        """u in V. With electrodes, the mean of their potentials is zero.

        Args:
            drive: The number of a current pattern, in the order in which they appear in the
                protocol, or that of a continuum model's voltage; from 0. Or the current into each
                electrode, in A.
        """
        return self._space.function(self._solved.fields(drive).potential[0], "potential")

    def current_density(self, drive: Drive) -> fem.Function:
        """−σ∇u in A/m², for a `drive` as in `potential`.

        On the boundary its normal part is the method's own flux, so the current through each
        electrode is the applied one, and none crosses the wall between them.
        """
        current = self._model.problem.conserved_current(self._solved.fields(drive))
        return self._space.vector_function(-current[0], "current_density")

    def plot_current(self, drive: Drive) -> "Figure":
        """The streamlines of a `drive`'s current over its density, as a Matplotlib figure.

        A 3D body is shown in three slices. Of a complex current, the real part is shown.
        """
        from eit_dolfinx.forward import pictures

        current = self.current_density(drive).x.array.real
        dimension = self._space.mesh.topology.dim
        components = current[: dimension * self._space.size].reshape(-1, dimension).T
        title = f"Current of drive {drive!s}" if np.ndim(drive) == 0 else "Current"
        return pictures.current_figure(self._model, components, title)

    def plot_sensitivity(self, measurement: int) -> "Figure":
        """How much a measurement, counted from 0, changes with log σ at each place, as a
        Matplotlib figure.

        It is σ times that row of the Jacobian, per area or volume; if complex, its real part.
        """
        from eit_dolfinx.forward import pictures

        count = len(self._undefined)
        index = check_count("The measurement", measurement, 0, count - 1)
        if self._undefined[index]:
            raise InputError(f"Measurement {index} reads a driven point, and is not defined.")
        amounts = self._solved.sigma * self._density(np.arange(count) == index)
        density = amounts.real / self._space.weights
        title = f"Sensitivity of measurement {index}"
        return pictures.sensitivity_figure(self._model, self._space.project(density), title)


def solve[Data](model: Model[Data], conductivity: Field) -> Solution[Data]:
    """Solve a model on its own mesh; collective.

    Args:
        model: What is measured.
        conductivity: σ in S/m, or a complex admittivity.
    """
    check_model(model)
    if as_batch(model, conductivity) is not None:
        raise InputError(
            f"solve takes one conductivity, not {brief(conductivity)}. Give values for cells as a "
            "NumPy array, a tensor as Anisotropic(tensor), and a batch to simulate."
        )
    solved, sampled = evaluate(model, conductivity)
    tell(model.space.comm, sampled.findings)
    data = model.measured(solved.prediction, np.zeros_like(solved.prediction), 0.0)
    return Solution(model, solved, at_frequency_of(conductivity, data))
