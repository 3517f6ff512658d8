"""The electrode model among the continuous functions of degree 1 on a lattice, on each rank alone.

For such functions the LDG gradient is the plain one, and the forms of `ldg/forms.py` reduce to

    a(u, v) = ∫ σ (∇u·∇v + k² u v) + Σ_l ∫_l u v / z_l.

They are assembled here by hand, once, as a sparse map from each cell's conductance to the entries
of the matrix. Assembling them from UFL at each solve takes 6 times as long on the lattice of a 2D
tank and 11 times on that of a box, which would lengthen a solve by a quarter and by two thirds.
"""

from functools import partial

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.geometry.lattice import Lattice, simplex_sizes
from eit_dolfinx.ldg.matrices import to_petsc
from eit_dolfinx.ldg.solvers.ksp import Solver
from eit_dolfinx.models.base import DataBasis
from eit_dolfinx.models.derived.surrogate import Response, on_lattice
from eit_dolfinx.models.design import upper_weights
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel, unit_drives


def _hat_gradients(lattice: Lattice) -> np.ndarray:
    """Those of each cell's basis functions, (cells, dimension, corners)."""
    corners = lattice.nodes[lattice.cells]
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    return np.concatenate([-others.sum(axis=2, keepdims=True), others], axis=2)


def _contacts(model: ElectrodeModel, lattice: Lattice) -> tuple[sp.csr_array, sp.csr_array]:
    """∫ φᵢφⱼ/z under all electrodes together, and ∫ φᵢ/z under each."""
    facets = lattice.facets[lattice.labels > 0]
    electrode = lattice.labels[lattice.labels > 0] - 1
    corners = facets.shape[1]
    size = len(lattice.nodes)
    impedance = np.asarray(model.contact_impedance)
    conductance = model.depth * simplex_sizes(lattice.nodes[facets]) / impedance[electrode]

    blocks = conductance[:, None, None] * (1 + np.eye(corners)) / (corners * (corners + 1))
    places = np.repeat(facets, corners, axis=1).ravel(), np.tile(facets, corners).ravel()
    masses = sp.csr_array((blocks.ravel(), places), shape=(size, size))
    shares = np.repeat(conductance / corners, corners)
    places = np.repeat(electrode, corners), facets.ravel()
    loads = sp.csr_array((shares, places), shape=(len(model.areas), size))

    points = np.flatnonzero(model.terminals.is_point)
    nodes = KDTree(lattice.nodes).query(model.centers[points])[1]
    at_points = model.depth * (model.terminals.measures / impedance)[points]
    masses += sp.csr_array((at_points, (nodes, nodes)), shape=masses.shape)
    loads += sp.csr_array((at_points, (points, nodes)), shape=loads.shape)
    return masses, loads


class _Term:
    """The problem of one wavenumber k, with the `contacts` and `loads` of `_contacts`.

    Attributes:
        gradient: Takes the nodes' values to components whose squares add up to the mean of
            |∇u|² + k²u² over a cell, (cells × components, nodes).
        drives: The `unit_drives`.
    """

    def __init__(
        self, lattice: Lattice, contacts: sp.csr_array, loads: sp.csr_array, wavenumber: float
    ) -> None:
        gradients = _hat_gradients(lattice)
        cells, _, corners = gradients.shape
        if wavenumber:
            root = np.linalg.cholesky((1 + np.eye(corners)) / (corners * (corners + 1))).T
            upright = np.broadcast_to(wavenumber * root, (cells, corners, corners))
            gradients = np.concatenate([gradients, upright], axis=1)
        nodes = np.broadcast_to(lattice.cells[:, None], gradients.shape).ravel()
        starts = np.arange(0, len(nodes) + 1, corners)
        shape = len(starts) - 1, len(lattice.nodes)
        self.gradient = sp.csr_array((gradients.ravel(), nodes, starts), shape=shape)
        self.drives = unit_drives(loads.shape[0], wavenumber)
        self._loads = loads[: self.drives.shape[1]]
        self._dense_loads = self._loads.toarray()
        self._prepare_assembly(lattice.cells, gradients, contacts)
        self._solver = Solver(MPI.COMM_SELF, lattice.nodes.shape[1], None, {"pc_type": "cholesky"})

    def _prepare_assembly(
        self, cells: np.ndarray, gradients: np.ndarray, contacts: sp.csr_array
    ) -> None:
        """The matrix, and its entries as `_assembly` @ conductances + `_contacts`."""
        size = contacts.shape[0]
        blocks = gradients.mT @ gradients
        keys = cells[:, :, None].astype(np.int64) * size + cells[:, None, :]
        entries, place = np.unique(keys.ravel(), return_inverse=True)
        cell = np.arange(place.size) // blocks[0].size
        self._assembly = sp.csr_array((blocks.ravel(), (place, cell)))
        self._contacts = contacts[entries // size, entries % size]
        pattern = sp.csr_array((np.ones(len(entries)), np.divmod(entries, size)))
        self._matrix = to_petsc(MPI.COMM_SELF, pattern, size)
        self._pattern = self._matrix.getValuesCSR()[:2]

    def admittance(self, conductances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix, and the potentials for a volt on each electrode that is not the ground."""
        self._matrix.setValuesCSR(*self._pattern, self._assembly @ conductances + self._contacts)
        self._matrix.assemble()
        self._solver.set_matrix(self._matrix)
        potentials = self._solver.solve(self._dense_loads)
        admittance = np.diag(self._dense_loads.sum(axis=1)) - self._loads @ potentials.T
        return (admittance + admittance.T) / 2, potentials

    def energies(self, u: np.ndarray, columns: sp.csc_array, weights: np.ndarray) -> np.ndarray:
        """Σ_K w_K (∇uᵢ·∇uⱼ + k²uᵢuⱼ) for potentials (nodes, i), over the cells of each of the
        `columns`, whose entries have these `weights`.
        """
        cells = columns.shape[0]
        count = u.shape[1]
        fields = (self.gradient @ u).reshape(cells, -1, count)
        pairs = np.empty((columns.shape[1], count, count))
        for pair, first, stop in zip(pairs, columns.indptr, columns.indptr[1:], strict=False):
            own = columns.indices[first:stop]
            if 2 * len(own) > cells:  # there are fewer nodes to multiply over
                entries = self._assembly @ np.bincount(own, weights[first:stop], cells)
                pair[:] = u.T @ (sp.csr_array((entries, *self._pattern[::-1])) @ u)
            else:
                touched = fields.take(own, axis=0)
                weighted = touched * weights[first:stop, None, None]
                pair[:] = weighted.reshape(-1, count).T @ touched.reshape(-1, count)
        return pairs


class LinearElements:
    """The surrogate of the electrode model, whose solution at σ⁰ is the `start`."""

    def __init__(
        self,
        model: ElectrodeModel,
        start: ElectrodeLinearisation,
        lattice: Lattice,
        basis: DataBasis,
    ) -> None:
        self.team = model.space.comm
        self.merge = sp.eye_array(len(lattice.cells), format="csr")
        self._protocol = model.protocol
        self._vectors = np.asfortranarray(basis.vectors)
        self._upper = np.triu_indices(model.protocol.electrodes - 1)
        self._pairing = upper_weights(model.protocol.design.transposed(basis.vectors))
        background = on_lattice(model.space, start.sigma, lattice)
        self._conductances = model.depth * lattice.volumes * background
        contacts, loads = _contacts(model, lattice)
        self._terms = [_Term(lattice, contacts, loads, term.wavenumber) for term in model.terms]
        self._weights = [term.weight for term in model.terms]
        self._bypass = self._missed_admittance(start)

    def _missed_admittance(self, start: ElectrodeLinearisation) -> np.ndarray | float:
        """What is added to its admittance matrix, in S."""
        return 0.0

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        conductances = self._conductances * factors
        count = self._protocol.electrodes - 1
        resistance = np.zeros((count, count))
        solutions = []
        for term, weight in zip(self._terms, self._weights, strict=True):
            admittance, potentials = term.admittance(conductances)
            voltages = term.drives @ np.linalg.inv(admittance + self._bypass)
            resistance += weight * voltages @ term.drives.T
            solutions.append((potentials, np.sqrt(weight) * voltages))

        return self._protocol.read(resistance), partial(self._response, conductances, solutions)

    def _response(
        self,
        conductances: np.ndarray,
        solutions: list[tuple[np.ndarray, np.ndarray]],
        changes: sp.csc_array,
        slope: np.ndarray,
    ) -> np.ndarray:
        """δRᵢⱼ = −Σ δσ_K ∫_K ∇uᵢ·∇uⱼ for unit currents, along the basis."""
        weights = -changes.data * conductances[changes.indices]
        each = [
            term.energies(potentials.T @ amounts.T, changes, weights)
            for term, (potentials, amounts) in zip(self._terms, solutions, strict=True)
        ]
        pairs = sum(each[1:], each[0])
        # The slope is 1 wherever a scene comes near the data, as most do.
        far = np.flatnonzero(slope != 1)
        if 2 * len(far) > len(slope):
            return self._vectors @ (slope * self._protocol.read(pairs)).T
        along = self._pairing @ pairs[:, *self._upper].T
        if len(far):
            voltages = self._protocol.read(pairs)[:, far]
            along += self._vectors[:, far] @ ((slope[far] - 1) * voltages).T
        return along


class PlateElements(LinearElements):
    """For plates that nearly touch.

    What the lattice misses there is a conductance across their gaps, which lies in parallel with
    the body. So it is added to the admittance, and not to the voltages.
    """

    def _missed_admittance(self, start: ElectrodeLinearisation) -> np.ndarray:
        return np.linalg.inv(start.resistance) - self._terms[0].admittance(self._conductances)[0]
