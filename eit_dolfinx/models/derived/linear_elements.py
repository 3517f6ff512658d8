"""The electrode model among the continuous functions of degree 1 on a lattice, on each rank alone.

For such functions the LDG gradient is the plain one, and the forms of `ldg/forms.py` reduce to

    a(u, v) = ∫ σ (∇u·∇v + k² u v) + Σ_l ∫_l u v / z_l.

They are assembled here by hand, once, as a sparse map from each cell's conductance to the entries
of the matrix. Assembling them from UFL at each solve takes 6 times as long on the lattice of a 2D
tank and 11 times on that of a box, which would lengthen a solve by a quarter and by two thirds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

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
from eit_dolfinx.models.extrusion import Term
from eit_dolfinx.models.terminals import across_gaps

type Derivative = Callable[[sp.csc_array], np.ndarray]
"""From columns of δ log σ on the cells of a `Network` to δR, (columns, L − 1, L − 1)."""


@dataclass(frozen=True)
class Wiring:
    """All that a `Network` needs of an `ElectrodeModel`, under the same names, without its mesh."""

    contact_impedance: np.ndarray
    centers: np.ndarray
    is_point: np.ndarray
    measures: np.ndarray
    gaps: np.ndarray
    depth: float
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, model: ElectrodeModel) -> "Wiring":
        """Collective."""
        return cls(
            np.asarray(model.contact_impedance),
            model.centers,
            model.terminals.is_point,
            model.terminals.measures,
            model.terminals.gaps,
            model.depth,
            model.terms,
        )


def _hat_gradients(lattice: Lattice) -> np.ndarray:
    """Those of each cell's basis functions, (cells, dimension, corners)."""
    corners = lattice.nodes[lattice.cells]
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    return np.concatenate([-others.sum(axis=2, keepdims=True), others], axis=2)


def _contacts(wiring: Wiring, lattice: Lattice) -> tuple[sp.csr_array, sp.csr_array]:
    """∫ φᵢφⱼ/z under all electrodes together, and ∫ φᵢ/z under each."""
    facets = lattice.facets[lattice.labels > 0]
    electrode = lattice.labels[lattice.labels > 0] - 1
    corners = facets.shape[1]
    size = len(lattice.nodes)
    impedance = wiring.contact_impedance
    conductance = wiring.depth * simplex_sizes(lattice.nodes[facets]) / impedance[electrode]

    blocks = conductance[:, None, None] * (1 + np.eye(corners)) / (corners * (corners + 1))
    places = np.repeat(facets, corners, axis=1).ravel(), np.tile(facets, corners).ravel()
    masses = sp.csr_array((blocks.ravel(), places), shape=(size, size))
    shares = np.repeat(conductance / corners, corners)
    places = np.repeat(electrode, corners), facets.ravel()
    loads = sp.csr_array((shares, places), shape=(len(impedance), size))

    points = np.flatnonzero(wiring.is_point)
    nodes = KDTree(lattice.nodes).query(wiring.centers[points])[1]
    at_points = wiring.depth * (wiring.measures / impedance)[points]
    masses += sp.csr_array((at_points, (nodes, nodes)), shape=masses.shape)
    loads += sp.csr_array((at_points, (points, nodes)), shape=loads.shape)
    return masses, loads


class _Term:
    """The problem of one wavenumber k, with the `contacts` and `loads` of `_contacts`.

    Attributes:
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
        # From a cell's corners to components whose squares add up to the mean of |∇u|² + k²u².
        self._gradients = gradients
        self._corners = lattice.cells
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
        lengths = np.diff(columns.indptr)
        wide = 2 * lengths > cells  # for these there are fewer nodes to multiply over
        needed = np.zeros(cells, dtype=bool)
        needed[columns.indices[np.repeat(~wide, lengths)]] = True
        fields = self._gradients[needed] @ u[self._corners[needed]]
        places = np.cumsum(needed) - 1
        pairs = np.empty((columns.shape[1], count, count))
        for column, (first, stop) in enumerate(pairwise(columns.indptr)):
            own = columns.indices[first:stop]
            if wide[column]:
                entries = self._assembly @ np.bincount(own, weights[first:stop], cells)
                pairs[column] = u.T @ (sp.csr_array((entries, *self._pattern[::-1])) @ u)
            else:
                touched = fields.take(places[own], axis=0)
                weighted = touched * weights[first:stop, None, None]
                pairs[column] = weighted.reshape(-1, count).T @ touched.reshape(-1, count)
        return pairs


class Network:
    """The resistance matrix of a `lattice` whose cells have the conductivity σ⁰ × factors.

    A lattice misses much of the current across a narrow gap between electrodes. That lies in
    parallel with the body, so each gap gets the conductance that gives it its share of the true
    `resistance` at σ⁰, if that is known. The gaps count as one more cell, which no object covers.

    Attributes:
        merge: Takes values on the lattice to its own cells.
    """

    def __init__(
        self,
        wiring: Wiring,
        lattice: Lattice,
        background: np.ndarray | float,
        resistance: np.ndarray | None = None,
    ) -> None:
        cells = len(lattice.cells)
        self.merge = sp.eye_array(cells + 1, cells, format="csr")
        self._conductances = wiring.depth * lattice.volumes * background
        contacts, loads = _contacts(wiring, lattice)
        self._terms = [_Term(lattice, contacts, loads, term.wavenumber) for term in wiring.terms]
        self._weights = [term.weight for term in wiring.terms]
        self._bypass = None
        if len(wiring.gaps) and resistance is not None:
            self._bypass = self._missed(wiring.gaps, resistance)

    def _missed(self, gaps: np.ndarray, resistance: np.ndarray) -> np.ndarray:
        """The admittance across the `gaps`, in S. Only a 3D body has any, and it has one term."""
        missed = np.linalg.inv(resistance) - self._terms[0].admittance(self._conductances)[0]
        drives = unit_drives(len(missed) + 1, wavenumber=1.0)
        between = -(drives.T @ missed @ drives)[*gaps.T]
        across = across_gaps(gaps, len(missed) + 1)
        return across.T * between @ across

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Derivative]:
        """R in Ω, and its derivative."""
        conductances = self._conductances * factors[:-1]
        bypass = 0.0 if self._bypass is None else factors[-1] * self._bypass
        resistances = []
        solutions = []
        for term, weight in zip(self._terms, self._weights, strict=True):
            admittance, potentials = term.admittance(conductances)
            voltages = term.drives @ np.linalg.inv(admittance + bypass)
            resistances.append(weight * voltages @ term.drives.T)
            solutions.append((potentials, np.sqrt(weight) * voltages))
        resistance = np.sum(resistances, axis=0)

        def derivative(changes: sp.csc_array) -> np.ndarray:
            """δRᵢⱼ = −Σ δσ_K ∫_K ∇uᵢ·∇uⱼ for unit currents, and δR = −R δY R for the gaps."""
            within = changes[:-1]
            weights = -within.data * conductances[within.indices]
            each = [
                term.energies(potentials.T @ amounts.T, within, weights)
                for term, (potentials, amounts) in zip(self._terms, solutions, strict=True)
            ]
            if self._bypass is not None:
                each.append(
                    -changes[-1].toarray()[:, None, None] * (resistance @ bypass @ resistance)
                )
            return sum(each[1:], each[0])

        return resistance, derivative


class LinearElements:
    """The surrogate of the electrode model, whose solution at σ⁰ is the `start`."""

    def __init__(
        self,
        model: ElectrodeModel,
        start: ElectrodeLinearisation,
        lattice: Lattice,
        basis: DataBasis,
    ) -> None:
        background = on_lattice(model.space, start.sigma, lattice)
        self._network = Network(Wiring.of(model), lattice, background, start.resistance)
        self.team = model.space.comm
        self.merge = self._network.merge
        self._protocol = model.protocol
        self._vectors = np.asfortranarray(basis.vectors)
        self._upper = np.triu_indices(model.protocol.electrodes - 1)
        self._pairing = upper_weights(model.protocol.design.transposed(basis.vectors))

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Response]:
        resistance, derivative = self._network.solve(factors)
        return self._protocol.read(resistance), partial(self._response, derivative)

    def _response(
        self, derivative: Derivative, changes: sp.csc_array, slope: np.ndarray
    ) -> np.ndarray:
        pairs = derivative(changes)
        # The slope is 1 wherever a scene comes near the data, as most do.
        far = np.flatnonzero(slope != 1)
        if 2 * len(far) > len(slope):
            return self._vectors @ (slope * self._protocol.read(pairs)).T
        along = self._pairing @ pairs[:, *self._upper].T
        if len(far):
            voltages = self._protocol.read(pairs)[:, far]
            along += self._vectors[:, far] @ ((slope[far] - 1) * voltages).T
        return along
