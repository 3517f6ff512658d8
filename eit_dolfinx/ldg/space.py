"""Discontinuous polynomial spaces, with the quadrature rule on which coefficients are sampled."""

import copy
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from numbers import Complex
from typing import Any

import basix
import basix.ufl
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from eit_dolfinx.errors import InputError, brief, point_text
from eit_dolfinx.geometry.body import cell_nodes, half_width, mapped, owned_cells
from eit_dolfinx.geometry.phantoms.values import Anisotropic
from eit_dolfinx.geometry.points.sampling import as_columns, function_values
from eit_dolfinx.ldg.compiler import compile_expression
from eit_dolfinx.parallel import extent, together

type Field = (
    complex | Callable[[np.ndarray], np.ndarray] | fem.Function | np.ndarray | Mapping | Anisotropic
)
"""A number, a function of points x of shape (3, n), a dolfinx Function on any mesh, or a UFL
expression. A conductivity may also be an array over cells, an image, a dictionary from region to
field, or `Anisotropic`; `materials/` samples those.
"""

_REACH = 1e-3  # half-widths by which the wall may lie outside the mesh of a Function
_LEGENDRE: dict[str, Any] = {"dpc_variant": basix.DPCVariant.legendre, "discontinuous": True}


@cache
def _total_degree(degree: int) -> ufl.AbstractFiniteElement:
    """Polynomials of a total degree on a quadrilateral, by their values on a lattice in its upper
    right half.

    The switch shows a neighbour only the trace on the upper or the right side. In this basis that
    is `degree` + 1 of the coefficients and not all of them, which halves the fill of the
    factorisation.
    """
    cell = basix.CellType.quadrilateral
    steps = range(degree + 1)
    points = np.array([(i, j) for i in steps for j in steps if i + j >= degree]) / degree
    span = basix.create_element(basix.ElementFamily.DPC, cell, degree, **_LEGENDRE).wcoeffs
    none = np.zeros((0, 2))
    nothing = np.zeros((0, 1, 0, 1))
    return basix.ufl.custom_element(
        cell,
        (),
        span,
        [[none] * 4, [none] * 4, [points]],
        [[nothing] * 4, [nothing] * 4, [np.eye(len(points))[:, None, :, None]]],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        True,
        degree // 2,
        degree,
    )


def _element(mesh: dmesh.Mesh, degree: int) -> ufl.AbstractFiniteElement:
    cell_type = mesh.topology.cell_name()
    if cell_type == "quadrilateral" and degree > 1:
        nodes = cell_nodes(mesh)
        twist = np.abs(nodes[:, 0] - nodes[:, 1] - nodes[:, 2] + nodes[:, 3]).max(initial=0)
        parallelograms = nodes.shape[1] == 4 and twist < 1e-10 * half_width(mesh)
        # Total degree k, the paper's space, loses order on other quadrilaterals; they get degree k
        # in each variable.
        if all(mesh.comm.allgather(parallelograms)):
            return _total_degree(degree)
    return basix.ufl.element("Lagrange", cell_type, degree, discontinuous=True)


def _check_cells(mesh: dmesh.Mesh, determinants: np.ndarray) -> None:
    """Refuse a cell in which det J, at the quadrature points, vanishes or changes its sign."""
    nodes = cell_nodes(mesh)
    size = np.abs(nodes - nodes[:, :1]).max(axis=(1, 2), initial=0) ** mesh.topology.dim
    sound = (determinants * np.sign(determinants[:, :1]) > 1e-12 * size[:, None]).all(axis=1)
    if not sound.all():
        where = point_text(nodes[sound.argmin()].mean(axis=0))
        raise InputError(
            f"The cell at {where} is flat or folded. Mesh the body again, "
            "more finely if it is curved."
        )


class Space:
    """Polynomials of one degree on each cell.

    A field is held as its coefficients on the owned cells, (…, cells × `width`), or as its values
    at the quadrature points, (…, cells, points).

    Attributes:
        basis: The basis at the quadrature points, (points, width).
        weights: Quadrature weights in m^dimension, (cells, points).
        points: The quadrature points in m, (cells, points, dimension).
    """

    def __init__(self, mesh: dmesh.Mesh, degree: int, *, exact_to: int | None = None) -> None:
        self.mesh = mesh
        self.degree = degree
        self.comm = mesh.comm
        self.exact_to = 2 * degree + 1 if exact_to is None else exact_to
        self.functions = fem.functionspace(mesh, _element(mesh, degree))
        self.cells = owned_cells(mesh)
        cell_type = mesh.topology.cell_name()
        # The default rules on simplices have negative weights, with which M need not be positive
        # definite.
        kind = "xiao_gimbutas" if cell_type in ("triangle", "tetrahedron") else "gauss_jacobi"
        self.rule = basix.make_quadrature(
            basix.CellType[cell_type], self.exact_to, basix.QuadratureType[kind]
        )
        self.basis = self.tabulate(self.rule[0])
        self.width = self.basis.shape[1]
        self.size = self.cells * self.width
        self.global_size = self.functions.dofmap.index_map.size_global
        if not np.array_equal(
            self.functions.dofmap.list[: self.cells].ravel(), np.arange(self.size)
        ):
            raise InputError(
                "This DOLFINx does not number DG unknowns cell by cell. Install version 0.11."
            )
        self.points, sizes = mapped(mesh, self.rule[0])
        together(self.comm, lambda: _check_cells(mesh, sizes))
        self.weights = np.abs(sizes) * self.rule[1]

    def tabulate(self, reference: np.ndarray) -> np.ndarray:
        """The basis at points of the reference cell, (points, width)."""
        return np.ascontiguousarray(
            self.functions.element.basix_element.tabulate(0, reference)[0, :, :, 0]
        )

    @cached_property
    def pointwise(self) -> "Space":
        """The space whose coefficients are the values at the quadrature points.

        It serves for `values` and `moments` alone.
        """
        space = copy.copy(self)
        space.width = len(self.basis)
        space.basis = np.eye(space.width)
        space.size = self.cells * space.width
        return space

    @cached_property
    def _stored_basis(self) -> np.ndarray:
        """Takes a cell's coefficients in a file to its own.

        Files hold a total degree in Legendre's basis.
        """
        if self.functions.element.basix_element.family != basix.ElementFamily.custom:
            return np.eye(self.width)
        legendre = basix.create_element(
            basix.ElementFamily.DPC, basix.CellType.quadrilateral, self.degree, **_LEGENDRE
        )
        return legendre.tabulate(0, self.functions.element.basix_element.points)[0, :, :, 0].T

    def to_stored(self, coefficients: np.ndarray) -> np.ndarray:
        """As files hold them, (cells, …, width)."""
        blocks = coefficients.reshape(*coefficients.shape[:-1], self.cells, self.width)
        return np.moveaxis(blocks @ np.linalg.inv(self._stored_basis), -2, 0)

    def from_stored(self, blocks: np.ndarray) -> np.ndarray:
        """The inverse of `to_stored`."""
        return np.moveaxis(blocks @ self._stored_basis, 0, -2).reshape(
            *blocks.shape[1:-1], self.size
        )

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """From coefficients to values at the quadrature points."""
        flat = coefficients.reshape(-1, self.width) @ self.basis.T
        return flat.reshape(*coefficients.shape[:-1], self.cells, len(self.basis))

    def moments(self, weighted: np.ndarray) -> np.ndarray:
        """The transpose of `values`: ∫ f φᵢ from f × `weights`."""
        return (weighted.reshape(-1, len(self.basis)) @ self.basis).reshape(
            *weighted.shape[:-2], self.size
        )

    def mass_blocks(self, density: np.ndarray | float = 1.0) -> np.ndarray:
        """∫ density φᵢ φⱼ on each cell, (cells, width, width)."""
        return self.weighted_blocks(self.weights * density)

    @property
    def basis_products(self) -> np.ndarray:
        """φᵢφⱼ at the quadrature points, (points, width²)."""
        return (self.basis[:, :, None] * self.basis[:, None, :]).reshape(len(self.basis), -1)

    def weighted_blocks(self, weighted: np.ndarray) -> np.ndarray:
        """The same from density × `weights`, (…, points), for any cells."""
        blocks = weighted.reshape(-1, len(self.basis)) @ self.basis_products
        return blocks.reshape(*weighted.shape[:-1], self.width, self.width)

    @cached_property
    def _inverse_mass(self) -> np.ndarray:
        return np.linalg.inv(self.mass_blocks())

    @property
    def inverse_mass(self) -> sp.csr_array:
        """The matrix of `from_moments`."""
        layout = np.arange(self.cells), np.arange(self.cells + 1)
        return sp.bsr_array((self._inverse_mass, *layout), shape=(self.size, self.size)).tocsr()

    def from_moments(self, moments: np.ndarray) -> np.ndarray:
        """Coefficients of the field f with the given ∫ f φᵢ."""
        blocks = moments.reshape(*moments.shape[:-1], self.cells, self.width, 1)
        return (self._inverse_mass @ blocks).reshape(moments.shape)

    def project(self, values: np.ndarray) -> np.ndarray:
        """Coefficients of the L² projection of values at the quadrature points."""
        return self.from_moments(self.moments(values * self.weights))

    def integrate(self, values: np.ndarray | float) -> float:
        """The integral over the whole mesh; collective."""
        return self.comm.allreduce(float(np.sum(self.weights * values)))

    def mean(self, values: np.ndarray) -> float:
        """The mean over the whole mesh; collective."""
        return self.integrate(values) / self.integrate(1.0)

    def median(self, values: np.ndarray, within: np.ndarray) -> float:
        """The value that half of the volume of a part of the mesh lies below; collective."""
        low, high = extent(self.comm, values[within])
        half = self.integrate(within) / 2
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (
                (middle, high)
                if self.integrate(within & (values <= middle)) < half
                else (low, middle)
            )
        return high

    def function(self, coefficients: np.ndarray, name: str = "f") -> fem.Function:
        """The dolfinx Function with these coefficients; collective."""
        function = fem.Function(
            self.functions,
            name=name,
            dtype=coefficients.dtype if np.iscomplexobj(coefficients) else float,
        )
        function.x.array[: self.size] = coefficients
        function.x.scatter_forward()
        return function

    def vector_function(self, coefficients: np.ndarray, name: str) -> fem.Function:
        """The same for a vector field, given as one component after another."""
        dimension = self.mesh.topology.dim
        vectors = basix.ufl.blocked_element(self.functions.ufl_element(), shape=(dimension,))
        function = fem.Function(
            fem.functionspace(self.mesh, vectors), name=name, dtype=coefficients.dtype
        )
        function.x.array[: dimension * self.size] = coefficients.reshape(dimension, -1).T.ravel()
        function.x.scatter_forward()
        return function

    def coefficients(self, function: fem.Function) -> np.ndarray:
        """The inverse of `function`."""
        return function.x.array[: self.size]

    def quadrature_function(self) -> fem.Function:
        """A Function that holds one value a quadrature point."""
        element = basix.ufl.quadrature_element(
            self.mesh.topology.cell_name(), points=self.rule[0], weights=self.rule[1]
        )
        return fem.Function(fem.functionspace(self.mesh, element))

    def sample(self, field: Field, name: str, *, real: bool = True) -> np.ndarray:
        """A scalar field at the quadrature points, checked to be finite; collective."""
        shape = self.weights.shape
        cells = np.arange(self.cells, dtype=np.int32)
        given: Any = field
        if isinstance(field, ufl.core.expr.Expr) and field.ufl_shape != ():
            raise InputError(
                f"The {name} must be a scalar field, not one of shape {field.ufl_shape}."
            )
        if isinstance(field, fem.Function) and (
            field.function_space.mesh is not self.mesh or np.iscomplexobj(field.x.array)
        ):
            points = self.points.reshape(-1, self.points.shape[-1])
            given = function_values(field, points, _REACH * half_width(self.mesh))
        elif isinstance(field, ufl.core.expr.Expr):
            given = (
                compile_expression(self.comm, field, self.rule[0]).eval(self.mesh, cells).ravel()
            )
        elif not (callable(field) or isinstance(field, Complex)):
            raise InputError(
                f"The {name} must be a field, such as a number, a callable or a Function; "
                f"not {brief(field)}."
            )

        def evaluate() -> np.ndarray:
            values = np.asarray(given(as_columns(self.points)) if callable(given) else given)
            kinds = "fiub" if real else "fiubc"
            if values.size not in (1, self.weights.size) or values.dtype.kind not in kinds:
                number = "real number" if real else "number"
                raise InputError(
                    f"The {name} must give one {number} for each column of x, of shape (3, n)."
                )
            values = np.broadcast_to(
                values.ravel().astype(np.result_type(values, float)), self.weights.size
            ).reshape(shape)
            self.require(np.isfinite(values), values, f"The {name} must be finite")
            return values.copy()

        values = together(self.comm, evaluate)
        return (
            values
            if real or not self.comm.allreduce(np.iscomplexobj(values))
            else values.astype(complex)
        )

    def require(self, valid: np.ndarray, values: np.ndarray, rule: str) -> None:
        """Raise, on this rank, for the first quadrature point that is not `valid`."""
        if not valid.all():
            place = np.unravel_index(valid.argmin(), valid.shape)
            raise InputError(
                f"{rule} everywhere, but it is {values[place]:g} at "
                f"{point_text(self.points[place])}."
            )
