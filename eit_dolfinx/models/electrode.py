"""The complete electrode model.

    div(σ∇u) = 0,    σ ∂u/∂n = (U_l − u)/z_l under electrode l and 0 elsewhere,    ∫_l σ ∂u/∂n =
        I_l.

Units: σ in S/m, z in Ω·m², U in V, I in A. One solve with U = 1 on each electrode but the last
gives the admittance matrix. Its inverse R serves every protocol and, by reciprocity, every
derivative. σ and z may be complex, and then no formula takes a conjugate.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from eit_dolfinx.errors import InputError, brief, check_count
from eit_dolfinx.geometry.body import Body, half_width, is_extruded
from eit_dolfinx.ldg.problem import Fields, Problem
from eit_dolfinx.ldg.solvers.options import Options
from eit_dolfinx.materials.sampler import Sampler
from eit_dolfinx.materials.texture import Isotropic
from eit_dolfinx.models.base import Linearisation, Precision
from eit_dolfinx.models.bases.electrodes import VoltageBasis
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.deformations import Deformations
from eit_dolfinx.models.design import distinct_rows
from eit_dolfinx.models.extrusion import PLANE, Term, extrusion_terms
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.models.sensitivity import Products, by_cell, current_values, patch_integrals
from eit_dolfinx.models.terminals import Terminals
from eit_dolfinx.parallel import total

Impedances = complex | Sequence[complex] | np.ndarray | None
_UNBALANCED = 1e-6  # of some currents, by which their sum may miss zero
_PLATED = 0.3  # of the surface
_MOVING = 0.6  # spacings; so much of the body moves with an electrode, which spares its neighbours


class ElectrodeModel:
    """The voltages that a protocol measures on a body with electrodes.

    Args:
        body: A mesh with electrodes.
        protocol: What is measured; adjacent drive and channels if left out. A recording brings its
            own.
        contact_impedance: z in Ω·m², one or one an electrode, real or complex. If left out it is
            fitted.
        degree: Of the polynomials, 1 to 4.
        petsc_options: Options for the KSP, without prefix.

    Attributes:
        areas: Of the electrodes, in m²; 0 for a point.
        centers: Of the electrodes, in m, (L, dimension).
        spacing: The typical distance from an electrode to the nearest other, in m.
        plated: Whether they cover so much of a 3D body that they carry current past it.
        bypass: An admittance between the electrodes, beside the body's, in S, (L − 1, L − 1). A
            calibration puts there what the mesh misses of the current between plates.
        terms: The problems whose solutions add up to the body's; several if current leaves its
            plane.
    """

    fields = ()
    power = -1
    bypass: np.ndarray | float = 0.0

    def __init__(
        self,
        body: Body,
        protocol: Protocol | None = None,
        *,
        contact_impedance: Impedances = None,
        degree: int = 2,
        petsc_options: Options | None = None,
    ) -> None:
        if not isinstance(body, Body) or (body.electrodes is None and body.points is None):
            raise InputError(
                "The electrode model needs a Body with electrodes, from tank() or read_mesh()."
            )
        self.body = body
        # The voltages come from an energy, whose error is the square of an iterative solver's.
        self.problem = Problem(
            body.mesh, degree, dirichlet=False, petsc_options=petsc_options, tolerance=1e-6
        )
        self.space = self.problem.space
        self.sampler = Sampler(body, self.space)
        self.texture = Isotropic(self.space)
        self.terminals = Terminals(body, self.problem)
        self.depth = body.height if body.mesh.topology.dim == 2 else 1.0
        self.centers = self.terminals.centers
        self.spacing = self.terminals.spacing
        self._extrude()
        count = len(self.areas)
        surface = self.space.comm.allreduce(float(self.problem.boundary.space.weights.sum()))
        self.plated = body.mesh.topology.dim == 3 and float(self.areas.sum()) > _PLATED * surface
        self.problem.operator.solver.loads = count - 1
        self._set(
            Protocol.named(count, driven=count < 4) if protocol is None else protocol,
            contact_impedance,
        )

    def _extrude(self) -> None:
        """Set the `areas` and the `terms`, by the heights of the body and of its electrodes."""
        body = self.body
        widths = self.terminals.measures * ~self.terminals.is_point
        belt = self.depth
        self.terms: tuple[Term, ...] = PLANE
        if is_extruded(body):
            belt = body.belt or float(widths.sum() / max(np.count_nonzero(widths), 1))
            height = np.inf if body.long else body.height
            length = half_width(body.mesh)
            self.terms = extrusion_terms(height, belt, self.depth, length, self.spacing)
        self.areas = belt * widths

    def _set(self, protocol: Protocol, contact_impedance: Impedances) -> None:
        count = len(self.areas)
        if not isinstance(protocol, Protocol):
            raise InputError(
                f"protocol must be a Protocol, such as Protocol.named({count}, 'adjacent'), "
                f"not {brief(protocol)}."
            )
        if protocol.electrodes != count:
            raise InputError(
                f"The data are for {protocol.electrodes} electrodes, but the body has {count}. "
                "Check the electrode count, or whether this is the right case."
            )
        self.protocol = protocol
        self.contact_impedance: np.ndarray | None = None
        if contact_impedance is not None:
            z = np.asarray(
                contact_impedance, dtype=complex if np.iscomplexobj(contact_impedance) else float
            )
            if z.shape not in ((), (count,)) or not (np.isfinite(z) & (z.real > 0)).all():
                raise InputError(
                    f"contact_impedance must be one positive number in Ω·m², or {count} of them."
                )
            self.contact_impedance = np.broadcast_to(z, count).copy()
            self.kappa = self.terminals.conductances(self.contact_impedance)

    def using(
        self, protocol: Protocol | None = None, contact_impedance: Impedances = None
    ) -> "ElectrodeModel":
        """This model with another protocol or other contact impedances.

        Nothing is assembled again.
        """
        model = copy.copy(self)
        model._set(
            self.protocol if protocol is None else protocol,
            self.contact_impedance if contact_impedance is None else contact_impedance,
        )
        return model

    def linearise(self, sigma: np.ndarray) -> "ElectrodeLinearisation":
        if self.contact_impedance is None:
            raise InputError(
                "Predicting voltages needs the contact impedance. Give contact_impedance, in Ω·m²."
            )
        if self.texture.anisotropic and is_extruded(self.body):
            raise InputError(
                "Current leaves the plane of this body, which a 2D tensor says nothing of. "
                "Give an isotropic conductivity, or use a 3D body."
            )
        return ElectrodeLinearisation(self, sigma)

    def data_basis(
        self, weight: np.ndarray, precision: Precision, at: Linearisation | None = None
    ) -> VoltageBasis:
        solved = cast(ElectrodeLinearisation | None, at)
        return VoltageBasis(self.space, self.protocol.design, weight, precision, solved)

    def measured(self, exact: np.ndarray, error: np.ndarray, noise: float) -> Recording:
        return Recording(
            self.protocol, np.where(self.undefined(self.protocol), np.nan, exact + error)
        )

    def joined(self, frames: Iterable[Recording], count: int) -> Recording:
        """It has frequencies if every frame has one."""
        voltage = np.empty((count, len(self.protocol)))
        frequency = np.empty(count)
        for index, frame in enumerate(frames):
            voltage = voltage.astype(np.result_type(voltage, frame.voltage), copy=False)
            voltage[index] = frame.voltage[0]
            frequency[index] = np.nan if frame.frequency is None else frame.frequency[0]
        known = not np.isnan(frequency).any()
        return Recording(self.protocol, voltage, frequency=frequency if known else None)

    def drive_currents(self, drive: int | ArrayLike) -> np.ndarray:
        """Into each electrode, in A: those of a pattern of the protocol, or those given."""
        currents = self.protocol.currents
        if np.ndim(drive) == 0:  # type: ignore[arg-type]
            patterns = distinct_rows(currents)
            number = check_count("drive", drive, 0, int(patterns.max()))
            return currents[np.argmax(patterns == number)]
        given = np.asarray(drive)
        usable = given.shape == currents.shape[1:] and given.dtype.kind in "fi"
        if not usable or not abs(given.sum()) <= _UNBALANCED * np.abs(given).sum():
            raise InputError(
                f"drive must be a pattern's number, or {currents.shape[1]} currents in A that sum "
                f"to zero; not {brief(drive)}."
            )
        return given

    def arrangement(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs that each start at another electrode are numbered by it; anything else in order of
        appearance.
        """
        numbers = []
        for part in (self.protocol.currents, self.protocol.channels):
            distinct = distinct_rows(
                np.round(part / np.abs(part).max(axis=1, keepdims=True).clip(1e-300), 2)
            )
            first = part.argmax(axis=1)
            numbers.append(first if len(np.unique(first)) == distinct.max() + 1 else distinct)
        return numbers[0], numbers[1]

    def on_driven_points(self, protocol: Protocol) -> np.ndarray:
        """For each measurement, whether it reads a point electrode that carries current, where u is
        infinite.
        """
        return ((protocol.currents != 0) & (protocol.channels != 0))[
            :, self.terminals.is_point
        ].any(axis=1)

    def undefined(self, protocol: Protocol) -> np.ndarray:
        """Those measurements, unless they are nearly all: then a fitted resistance has to stand for
        each point.
        """
        self.using(protocol)  # refuses another number of electrodes
        rows = self.on_driven_points(protocol)
        return rows & (rows.mean() < 0.75)

    def on(self, body: Body, degree: int) -> "ElectrodeModel":
        return ElectrodeModel(
            body,
            self.protocol,
            contact_impedance=self.contact_impedance,
            degree=degree,
            petsc_options=self.problem.operator.petsc_options,
        )


def lengthened(model: ElectrodeModel) -> ElectrodeModel:
    """The model of the same 2D body, were it long; collective. Nothing is assembled again."""
    other = copy.copy(model)
    other.body = replace(model.body, long=True)
    other._extrude()
    return other


def bypassed(model: ElectrodeModel, admittance: np.ndarray | float) -> ElectrodeModel:
    """The model with that added to its `bypass`. Nothing is assembled again."""
    other = copy.copy(model)
    other.bypass = model.bypass + admittance
    return other


def unit_drives(electrodes: int, wavenumber: float) -> np.ndarray:
    """A unit current into each electrode but the last and out of that one, a row each.

    The last is the ground and has no column, unless current also leaves the plane.
    """
    drives = np.eye(electrodes - 1)
    return np.c_[drives, -np.ones(electrodes - 1)] if wavenumber else drives


def _solve_term(
    model: ElectrodeModel, conductivity: np.ndarray, wavenumber: float
) -> tuple[np.ndarray, Fields]:
    """The electrodes' potentials for the `unit_drives`, and the fields for a volt on each."""
    data = model.terminals.all_indicators if wavenumber else model.terminals.indicators
    solution = model.problem.driven(conductivity, model.kappa, data, wavenumber, energy=True)
    admittance = model.depth * cast(np.ndarray, solution.energy) + model.bypass
    return unit_drives(len(model.areas), wavenumber) @ np.linalg.inv(admittance), solution


class ElectrodeLinearisation:
    """The voltages and their derivatives at one σ and z.

    Rᵢⱼ = ∫ σ⁻¹ qᵢ·qⱼ + Σ_l ∫_l (U − u)ᵢ (U − u)ⱼ / z_l, for unit currents into electrodes i and j
    and out of L.

    Attributes:
        resistance: R in Ω, (L − 1, L − 1).
        currents: The qᵢ. In an anisotropic body they are whitened, so that the derivatives by σ
            keep their form; those by the body's shape are then only of the right size.
            For several terms they lie side by side, each times the root of its weight: first all
            those in the plane, and then those along z.
    """

    def __init__(self, model: ElectrodeModel, sigma: np.ndarray) -> None:
        self.model = model
        self.sigma = sigma
        conductivity = model.texture.conductivity(sigma)
        self._potentials = []
        resistances = []
        level = []
        upright = []
        excess = []
        for term in model.terms:
            potentials, solution = _solve_term(model, conductivity, term.wavenumber)
            drives = unit_drives(len(model.areas), term.wavenumber)
            self._potentials.append(term.weight * potentials)
            resistances.append(term.weight * potentials @ drives.T)
            amounts = np.sqrt(term.weight) * potentials
            level.append(amounts @ solution.current)
            excess.append(amounts @ solution.excess)
            if solution.upright is not None:
                upright.append(amounts @ solution.upright)
        self.resistance = np.sum(resistances, axis=0)
        currents = np.hstack(level + upright) if upright else level[0]
        self._current_space, self.currents = model.texture.whitened(currents)
        self._excess = np.array(excess)
        self._penalty = model.problem.boundary.penalty
        self.prediction = model.protocol.read(self.resistance)

    def using(self, protocol: Protocol) -> "ElectrodeLinearisation":
        """This solution, read by another protocol."""
        other = copy.copy(self)
        other.model = self.model.using(protocol)
        other.prediction = protocol.read(self.resistance)
        return other

    def scaled(self, factor: float) -> "ElectrodeLinearisation":
        """The solution for σ × `factor` and z ÷ `factor`, which needs no solve: the currents are
        the same.
        """
        other = copy.copy(self)
        other.model = self.model.using(
            contact_impedance=np.asarray(self.model.contact_impedance) / factor
        )
        other.model.bypass = self.model.bypass * factor
        other.sigma = self.sigma * factor
        other.resistance = self.resistance / factor
        other.prediction = self.prediction / factor
        other._potentials = [one / factor for one in self._potentials]
        other._excess = self._excess / factor
        other._penalty = self._penalty * factor
        return other

    @cached_property
    def _by_cell(self) -> np.ndarray:
        return by_cell(self._current_space, self.currents)

    @cached_property
    def products(self) -> Products:
        return Products(self._current_space, self._by_cell)

    @property
    def _weights(self) -> np.ndarray:
        return -self.model.depth * self.model.space.weights / self.sigma**2

    def apply(self, change: np.ndarray) -> np.ndarray:
        """δRᵢⱼ = −∫ δσ σ⁻² qᵢ·qⱼ, read by the protocol."""
        product = self.products.integral(self._weights * change)
        return self.model.protocol.read(total(self.model.space.comm, product))

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        return self._weights * self.products.field(self.model.protocol.design.transposed(residual))

    def sensitivities(
        self, vectors: np.ndarray, tests: np.ndarray, gather: sp.csr_array | None
    ) -> np.ndarray:
        """y·(J ψ) for each row y of `vectors`, as in `DataBasis.sensitivities`."""
        design = self.model.protocol.design
        forms = design.transposed(-self.model.depth * vectors)
        return self.products.moments(self.sigma, tests, forms, gather, design.drives)

    def cell_derivatives(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each measurement's ∂/∂σ_K = −∫_K σ⁻² q·q*, for the currents of its drive and channel."""
        protocol = self.model.protocol
        values = current_values(self._current_space, self.currents)
        patterns = distinct_rows(protocol.currents)
        for pattern in range(patterns.max() + 1):
            rows = np.flatnonzero(patterns == pattern)
            driven = np.tensordot(protocol.currents[rows[0], :-1], values, 1) * self._weights
            by_lead = np.einsum("idcp,dcp->ic", values, driven)
            yield rows, protocol.channels[rows, :-1] @ by_lead

    def fields(self, drive: int | ArrayLike) -> Fields:
        """Where current leaves the plane, their means over the electrodes' height."""
        model = self.model
        currents = model.drive_currents(drive)[:-1]
        conductivity = model.texture.conductivity(self.sigma)
        count = len(model.areas)
        each = np.array([np.r_[currents @ one, 0][:count] for one in self._potentials])
        each[0] -= each.sum(axis=0).mean()  # the first term, of k = 0, is free to shift
        solutions = [
            model.problem.solve(
                conductivity, model.kappa, data=data[None], wavenumber=term.wavenumber
            )
            for term, data in zip(model.terms, each @ model.terminals.all_indicators, strict=True)
        ]
        parts = [(one.potential, one.current, one.excess) for one in solutions]
        return Fields(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))

    def patch_signals(self, patches: np.ndarray) -> np.ndarray:
        """∂ voltages/∂ log σ on each patch, from the number of each cell's patch; collective."""
        space = self.model.space
        count = space.comm.allreduce(int(patches.max(initial=0)), max) + 1
        signals = np.zeros((count, len(self.prediction)))
        weighted = self._weights * self.sigma
        for patch, change in patch_integrals(self._current_space, self._by_cell, weighted, patches):
            signals[patch] = self.model.protocol.design(change)
        return total(space.comm, signals)

    def contact_resistances(self) -> np.ndarray:
        """∂R/∂ log z_l = ∫_l (U − u)ᵢ (U − u)ⱼ / z_l, (L, L − 1, L − 1)."""
        model = self.model
        owners = self.model.terminals.owners
        drops = np.array([model.depth * (self._penalty @ one.T) for one in self._excess])
        parts = [
            (self._excess[..., owners == number] @ drops[:, owners == number]).sum(axis=0)
            for number in range(1, len(model.areas) + 1)
        ]
        return total(model.space.comm, np.array(parts))

    def _deformations(self) -> Deformations:
        model = self.model
        density = model.depth * model.space.weights / self.sigma
        return Deformations(self._current_space, self._by_cell, density, len(model.terms))

    def movement_resistances(self) -> np.ndarray:
        """∂R/∂(shift of each electrode along each axis), in Ω/m, (L × dimension, L − 1, L − 1).

        It leaves out the change of the contact's area.
        """
        return self._deformations().of_shifts(self.model.centers, _MOVING * self.model.spacing)

    def strain_resistances(self, fields: np.ndarray, tensors: np.ndarray) -> np.ndarray:
        """δR for smooth deformations that keep volume, each with ∇v + ∇vᵀ = Σ fieldₖ tensorₖ.

        The `fields` are (k, cells, points), and the `tensors` (deformations, k, d, d).
        """
        return self._deformations().of_strains(fields, tensors)
