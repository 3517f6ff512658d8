"""The errors of a set-up: of the contacts, of the electrodes' places and of the body's outline.

Each is small, so the gap between the true set-up and the model's is linear in it, and Gaussian.
What it does to the voltages depends on the body, and so is computed from a solution for that.
"""

from functools import cached_property

import numpy as np

from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.electrodes.gains import series_effects
from eit_dolfinx.instrument.electrodes.geometry_errors import gap_effects, shape_effects
from eit_dolfinx.instrument.electrodes.reference import Baseline
from eit_dolfinx.instrument.electrodes.uniform import typical_resistance
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.inverse.errors.noise import Nuisance
from eit_dolfinx.models.electrode import ElectrodeLinearisation, unit_drives

type Nuisances = dict[str, Nuisance]


def _effects(at: ElectrodeLinearisation) -> Nuisances:
    """The whole of each error on one body; collective."""
    model = at.model
    blocks = {
        "contact_impedance": Nuisance(
            model.protocol.read(at.contact_resistances()), constants.CONTACT_ERROR
        ),
        "electrode_shift": Nuisance(
            model.protocol.read(at.movement_resistances()), constants.SHIFT * model.spacing
        ),
    }
    if np.any(model.bypass):  # the gaps have been calibrated, and that leaves them in doubt
        blocks["plate_gaps"] = Nuisance(gap_effects(at), 1.0)
    return blocks


def _own_resistances(at: ElectrodeLinearisation) -> np.ndarray:
    """Between each electrode and all the others together, in Ω."""
    drives = unit_drives(len(at.resistance) + 1, wavenumber=1.0)
    return 1 / np.diag(drives.T @ np.linalg.solve(at.resistance, drives))


def _coverings(background: ElectrodeLinearisation, near: ElectrodeLinearisation) -> Nuisance:
    """The resistance of an electrode that an object covers in part turns on details of its edge
    that no outline has. One that objects hardly change is predicted well.
    """
    before = _own_resistances(background)
    changes = np.abs(_own_resistances(near) - before)
    doubts = changes * np.minimum(1, changes / before)
    effects = doubts[:, None] * series_effects(near.model.protocol)
    return Nuisance(effects, constants.COVERING_ERROR)


class SetUp:
    """Those of the first frame of a `base`line by itself, as nuisance blocks; collective."""

    _share_left = 1.0

    def __init__(self, base: Baseline, *, contacts_known: bool) -> None:
        self._base = base
        self._contacts_known = contacts_known

    def _series(self, at: ElectrodeLinearisation, spread: float) -> Nuisances:
        if not self._base.nominal.touches_drive.any():
            return {}
        ohms = typical_resistance(at.resistance)
        return {"series_resistance": Nuisance(series_effects(at.model.protocol), ohms * spread)}

    def _on(self, at: ElectrodeLinearisation) -> Nuisances:
        """In the form that they have on one body."""
        blocks = _effects(at)
        if self._contacts_known and not at.model.on_driven_points(at.model.protocol).any():
            del blocks["contact_impedance"]
        else:
            blocks |= self._series(at, constants.SERIES_ERROR)
        return blocks | {"body_shape": Nuisance(shape_effects(at), 1.0)}

    @cached_property
    def on_background(self) -> Nuisances:
        """Before anything is known of what the body holds."""
        return self._on(self._base.solved)

    def _beside_objects(self, near: ElectrodeLinearisation) -> Nuisances:
        return self._on(near)

    def about(self, near: ElectrodeLinearisation) -> Nuisances:
        """For a body like the one that is solved in `near`."""
        blocks = self._beside_objects(near)
        if not self._contacts_known:
            # An image makes up for the error that all contacts share by a faint film on the wall,
            # which would pass for a lining.
            together = blocks["contact_impedance"].effects.sum(axis=0, keepdims=True)
            spread = self._share_left * constants.COMMON_CONTACT_ERROR
            blocks["all_contacts"] = Nuisance(together, spread)
        return blocks | {"coverings": _coverings(self._base.solved, near)}


class ReferencedSetUp(SetUp):
    """What is left of them by a `reference`, in V, which removes them as far as the frame is like
    it. Contacts drift besides.
    """

    def __init__(self, base: Baseline, reference: np.ndarray, *, contacts_known: bool) -> None:
        super().__init__(base, contacts_known=contacts_known)
        larger = voltage_scale(np.maximum(np.abs(base.voltage[0]), np.abs(reference)))
        self._share_left = float(np.median(np.abs(base.voltage[0] - reference) / larger))

    def _on(self, at: ElectrodeLinearisation) -> Nuisances:
        left = self._share_left
        blocks = {
            name: Nuisance(one.effects, left * one.spread) for name, one in _effects(at).items()
        }
        contacts = blocks["contact_impedance"]
        drifted = float(np.hypot(contacts.spread, constants.CONTACT_DRIFT))
        blocks["contact_impedance"] = Nuisance(contacts.effects, drifted)
        series = float(np.hypot(left * constants.SERIES_ERROR, constants.SERIES_DRIFT))
        return blocks | self._series(at, series)

    def _beside_objects(self, near: ElectrodeLinearisation) -> Nuisances:
        """The reference has the same errors, but they do something else to these voltages."""
        changes = {
            f"{name}_change": Nuisance(one.effects - self.on_background[name].effects, one.spread)
            for name, one in _effects(near).items()
        }
        outline = shape_effects(near) - shape_effects(self._base.solved)
        return self.on_background | changes | {"body_shape_change": Nuisance(outline, 1.0)}
