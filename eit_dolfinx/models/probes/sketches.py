"""Models for a conductivity that is σ⁰ times one factor a cell, to be solved hundreds of times in a
search.
"""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.geometry.body import look_up, original_cells
from eit_dolfinx.geometry.lattice import Lattice, simplex_sizes
from eit_dolfinx.ldg.matrices import to_petsc
from eit_dolfinx.ldg.solvers.ksp import Solver
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.base import Linearisation, Model, Probes
from eit_dolfinx.models.design import upper_weights
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.parallel import total

type Response = Callable[[sp.csc_array, np.ndarray], np.ndarray]
"""From columns of changes of log σ on the cells, and a stretch of the data, to the changes of the
probes.
"""


class Sketch(Protocol):
    """A model on cells that every rank knows.

    Attributes:
        merge: Takes means from the cells of the lattice to its own.
        team: The ranks that can each solve it alone, and so share out a list of tasks.
    """

    merge: sp.csr_array
    team: MPI.Comm

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        """The prediction for σ = σ⁰ × `factors`, and its derivative."""


def on_lattice(space: Space, values: np.ndarray, lattice: Lattice) -> np.ndarray:
    """For each cell of the lattice, the mean of `values` over its parent; collective."""
    means = np.sum(values * space.weights, axis=1) / space.weights.sum(axis=1)
    return total(space.comm, np.r_[means, 0][look_up(original_cells(space.mesh), lattice.parents)])


class WholeModel:
    """The model itself, on its own cells and with all its ranks."""

    team: MPI.Comm = MPI.COMM_SELF

    def __init__(
        self,
        model: Model,
        background: np.ndarray,
        start: Linearisation,
        lattice: Lattice,
        probes: Probes,
    ) -> None:
        self._model = model
        self._background = background
        self._probes = probes
        numbers, parent = np.unique(lattice.parents, return_inverse=True)
        shares = lattice.volumes / np.bincount(parent, lattice.volumes)[parent]
        self.merge = sp.csr_array((shares, (parent, np.arange(len(parent)))))
        self._own = look_up(numbers, original_cells(model.space.mesh))

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        sigma = self._background * factors[self._own, None]
        at = self._model.linearise(sigma)
        rows = list[np.ndarray]()

        def response(changes: sp.csc_array, stretch: np.ndarray) -> np.ndarray:
            if not rows:
                rows.append(self._probes.sensitivities(at, sigma[..., None], 0, stretch))
            return total(self._model.space.comm, rows[0] @ changes[self._own])

        return at.prediction, response


class LinearElements:
    """The electrode model among the continuous functions of degree 1 on the lattice, on each rank
    alone.

    There the LDG gradient is the plain one, so A = Σ σ_K A_K + P is a product of the factors with a
    fixed matrix. What it misses of the model at σ⁰, the `start`, is added to every prediction of
    its own. Between plates that is a conductance across their gaps, so there it is added to the
    admittance.
    """

    def __init__(
        self,
        model: ElectrodeModel,
        background: np.ndarray,
        start: ElectrodeLinearisation,
        lattice: Lattice,
        probes: Probes,
    ) -> None:
        self._protocol = model.protocol
        self._vectors = probes.vectors
        self.team = model.space.comm
        self._pairing = upper_weights(model.protocol.design.transposed(probes.vectors))
        self.merge = sp.eye_array(len(lattice.cells), format="csr")
        corners = lattice.nodes[lattice.cells]
        size = len(lattice.nodes)
        slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        self._slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        self._cells = lattice.cells
        self._conductances = (
            model.depth * lattice.volumes * on_lattice(model.space, background, lattice)
        )
        contacts, self._loads, self._totals = _contacts(model, lattice)
        self._dense_loads = self._loads.toarray()
        blocks = self._slopes.transpose(0, 2, 1) @ self._slopes
        keys = lattice.cells[:, :, None].astype(np.int64) * size + lattice.cells[:, None, :]
        entries, place = np.unique(keys.ravel(), return_inverse=True)
        self._assembly = sp.csr_array(
            (blocks.ravel(), (place, np.arange(place.size) // blocks[0].size))
        )
        self._contacts = contacts[entries // size, entries % size]
        pattern = sp.csr_array((np.ones(len(entries)), np.divmod(entries, size)))
        self._matrix = to_petsc(MPI.COMM_SELF, pattern, size)
        self._pattern = self._matrix.getValuesCSR()[:2]
        self._solver = Solver(MPI.COMM_SELF, lattice.nodes.shape[1], None, {"pc_type": "cholesky"})
        self._bypass = np.zeros_like(start.resistance)
        self._missed = np.zeros_like(start.prediction)
        if model.plated:
            self._bypass = np.linalg.inv(start.resistance) - self._admittance(self._conductances)[0]
        self._missed = start.prediction - self.solve(np.ones(len(lattice.cells)))[0]

    def _admittance(self, conductances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix, and the potentials for a volt on each electrode but the last."""
        self._matrix.setValuesCSR(*self._pattern, self._assembly @ conductances + self._contacts)
        self._matrix.assemble()
        self._solver.set_matrix(self._matrix)
        potentials = self._solver.solve(self._dense_loads)
        admittance = np.diag(self._totals) - self._loads @ potentials.T
        return (admittance + admittance.T) / 2, potentials

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        conductances = self._conductances * factors
        admittance, potentials = self._admittance(conductances)
        resistance = np.linalg.inv(admittance + self._bypass)

        def response(changes: sp.csc_array, stretch: np.ndarray) -> np.ndarray:
            """δR = −Σ δσ_K ∫_K ∇uᵢ·∇uⱼ, for unit currents."""
            count = len(resistance)
            fields = self._slopes @ (potentials.T @ resistance)[self._cells]
            pairs = np.empty((changes.shape[1], count, count))
            for column, row in enumerate(pairs):
                part = slice(*changes.indptr[column : column + 2])
                cells = changes.indices[part]
                touched = fields[cells]
                weighted = touched * (changes.data[part] * conductances[cells])[:, None, None]
                row[:] = -(weighted.reshape(-1, count).T @ touched.reshape(-1, count))
            if (stretch == 1).all():
                return self._pairing @ pairs[:, *np.triu_indices(count)].T
            return self._vectors @ (stretch * self._protocol.read(pairs)).T

        return self._protocol.read(resistance) + self._missed, response


def _contacts(
    model: ElectrodeModel, lattice: Lattice
) -> tuple[sp.csr_array, sp.csr_array, np.ndarray]:
    """∫ φᵢφⱼ/z under all electrodes; and ∫ φᵢ/z and ∫ 1/z under each but the last."""
    facets = lattice.facets[lattice.labels > 0]
    electrode = lattice.labels[lattice.labels > 0] - 1
    corners = facets.shape[1]
    size = len(lattice.nodes)
    conductance = (
        model.depth
        * simplex_sizes(lattice.nodes[facets])
        / np.asarray(model.contact_impedance)[electrode]
    )
    blocks = conductance[:, None, None] * (1 + np.eye(corners)) / (corners * (corners + 1))
    rows = np.repeat(facets, corners, axis=1).ravel()
    columns = np.tile(facets, corners).ravel()
    shares = (
        np.repeat(conductance / corners, corners),
        (np.repeat(electrode, corners), facets.ravel()),
    )
    loads = sp.csr_array(shares, shape=(len(model.areas), size))
    contacts = sp.csr_array((blocks.ravel(), (rows, columns)), shape=(size, size))
    points = np.flatnonzero(model.terminals.is_point)
    nodes = KDTree(lattice.nodes).query(model.centers[points])[1]
    at_points = (
        model.depth * (model.terminals.measures / np.asarray(model.contact_impedance))[points]
    )
    contacts += sp.csr_array((at_points, (nodes, nodes)), shape=contacts.shape)
    loads = (loads + sp.csr_array((at_points, (points, nodes)), shape=loads.shape))[:-1]
    return contacts, loads, loads.sum(axis=1)
