"""A belt of electrodes round a body that is taller than they are, so that current leaves their
plane.

The body is its outline extruded from z = −H/2 to H/2, and each electrode's current is spread evenly
over its height h about z = 0. Then u = Σ bₙ uₙ(x, y) cos kₙz, with kₙ = 2πn/H, b₀ = 1 and bₙ = 2
sinc(kₙh/2), and each uₙ solves a plane problem, div(σ∇uₙ) = kₙ²σuₙ.
"""

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.models.electrode import ElectrodeLinearisation

_DECAY = 5.0  # terms are kept until they fall by e to this power from one electrode to the next
_TALLEST = 3.0  # half-widths; next to no current goes farther from the belt than half of that
# half-widths from the belt to either face of the slice that is imaged: about half a lung's height.
_SLICE = 0.5
_FAINT = 3e-3  # of the strongest; a field with less weight in the slice is dropped


class Extrusion(ElectrodeLinearisation):
    """The voltages of the 3D body, and their sensitivity to a change of σ in a slice about the
    belt.

    Its `currents` are several fields side by side, whose products add up to ∫ q·q dz over the
    slice, divided by the depth. It serves linear imaging, and has no derivative by the contacts of
    its own.
    """

    def __init__(self, plane: ElectrodeLinearisation) -> None:
        self.model = plane.model
        self.sigma = plane.sigma
        self._current_space = plane.model.space
        model = plane.model
        if model.texture.anisotropic:
            raise InputError(
                "A belt's current leaves its plane, which a 2D tensor says nothing of. "
                "Give an isotropic background, or use a 3D body."
            )
        length = half_width(plane.model.space.mesh)
        assert model.body.belt is not None
        height = min(model.depth, max(_TALLEST * length, model.body.belt))
        self._wavenumbers = np.arange(
            0, _DECAY / model.spacing + 2 * np.pi / height, 2 * np.pi / height
        )
        # Each plane solution has its current spread over the model's depth, and not over this
        # height.
        overlap = np.sinc(self._wavenumbers * model.body.belt / (2 * np.pi))
        self._amounts = np.where(self._wavenumbers > 0, 2, 1) * overlap * model.depth / height
        self._shares = self._amounts * overlap
        self._reach = min(_SLICE * length, height / 2)
        self._terms = [
            plane,
            *(ElectrodeLinearisation(model, plane.sigma, k) for k in self._wavenumbers[1:]),
        ]
        self.resistance = np.tensordot(self._shares, [term.resistance for term in self._terms], 1)
        self.prediction = model.protocol.read(self.resistance)
        self.currents = self._fields()

    def movement_resistances(self) -> np.ndarray:
        return np.tensordot(self._shares, [term.movement_resistances() for term in self._terms], 1)

    def _fields(self) -> np.ndarray:
        """∫ q·q dz over the slice is a quadratic form in the terms, whose eigenvectors give a few
        fields.
        """
        nodes, weights = np.polynomial.legendre.leggauss(4 * len(self._terms))
        phases = np.outer(self._wavenumbers, self._reach * nodes)
        level = np.array([term.currents for term in self._terms])
        upright = np.array(
            [np.zeros_like(self._terms[1].upright), *(term.upright for term in self._terms[1:])]
        )
        fields = []
        for currents, profiles in ((level, np.cos(phases)), (upright, np.sin(phases))):
            root = (
                self._amounts[:, None]
                * profiles
                * np.sqrt(weights * self._reach / self.model.depth)
            )
            mixtures, sizes, _ = np.linalg.svd(root, full_matrices=False)
            fields += list(
                np.tensordot((mixtures * sizes).T[sizes**2 > _FAINT * sizes[0] ** 2], currents, 1)
            )
        return np.concatenate(fields, axis=1)
