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
from eit_dolfinx.instrument.electrodes.uniform import typical_resistance, voltage_scale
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
    if model.plated and len(gaps := gap_effects(at)):
        blocks["plate_gaps"] = Nuisance(gaps, 1.0)
    return blocks


def _own_resistances(at: ElectrodeLinearisation) -> np.ndarray:
    """Between each electrode and all the others together, in Ω."""
    drives = unit_drives(len(at.resistance) + 1, wavenumber=1.0)
    return 1 / np.diag(drives.T @ np.linalg.solve(at.resistance, drives))


class SetUp:
    """Those of the first frame of a `base`line, as nuisance blocks; collective."""

    def __init__(self, base: Baseline, *, contacts_known: bool) -> None:
        self._base = base
        self._referenced = base.reference is not None
        self._contacts_known = contacts_known

    @cached_property
    def _share_left(self) -> float:
        """A reference removes the errors as far as the frame is like it."""
        base = self._base
        if base.reference is None:
            return 1.0
        larger = voltage_scale(np.maximum(np.abs(base.voltage[0]), np.abs(base.reference)))
        return float(np.median(np.abs(base.voltage[0] - base.reference) / larger))

    def _on(self, at: ElectrodeLinearisation) -> Nuisances:
        """What any reference leaves of them, in the form that they have on one body."""
        left = self._share_left
        whole = _effects(at)

        def spread(error: float, drift: float) -> float:
            return float(np.hypot(left * error, drift)) if self._referenced else error

        blocks = {}
        contacts = whole.pop("contact_impedance")
        protocol = at.model.protocol
        known = self._contacts_known and not at.model.on_driven_points(protocol).any()
        if self._referenced or not known:
            own = spread(contacts.spread, constants.CONTACT_DRIFT)
            blocks["contact_impedance"] = Nuisance(contacts.effects, own)
            if self._base.nominal.touches_drive.any():
                series = spread(constants.SERIES_ERROR, constants.SERIES_DRIFT)
                ohms = typical_resistance(at.resistance)
                blocks["series_resistance"] = Nuisance(series_effects(protocol), ohms * series)
        blocks |= {name: Nuisance(one.effects, left * one.spread) for name, one in whole.items()}
        if not self._referenced:
            blocks["body_shape"] = Nuisance(shape_effects(at), 1.0)
        return blocks

    @cached_property
    def on_background(self) -> Nuisances:
        """Before anything is known of what the body holds."""
        return self._on(self._base.solved)

    def _changes(self, near: ElectrodeLinearisation) -> Nuisances:
        """A reference has the same errors, but they do something else to the voltages of `near`."""
        background = self._base.solved
        blocks = {
            f"{name}_change": Nuisance(one.effects - self.on_background[name].effects, one.spread)
            for name, one in _effects(near).items()
        }
        outline = shape_effects(near) - shape_effects(background)
        return blocks | {"body_shape_change": Nuisance(outline, 1.0)}

    def _coverings(self, near: ElectrodeLinearisation) -> Nuisance:
        """The resistance of an electrode that an object covers in part turns on details of its edge
        that no outline has. One that objects hardly change is predicted well.
        """
        before = _own_resistances(self._base.solved)
        changes = np.abs(_own_resistances(near) - before)
        doubts = changes * np.minimum(1, changes / before)
        effects = doubts[:, None] * series_effects(near.model.protocol)
        return Nuisance(effects, constants.COVERING_ERROR)

    def about(self, near: ElectrodeLinearisation) -> Nuisances:
        """For a body like the one that is solved in `near`."""
        blocks = self.on_background | self._changes(near) if self._referenced else self._on(near)
        if not self._contacts_known:
            # An image makes up for the error that all contacts share by a faint film on the wall,
            # which would pass for a lining.
            together = blocks["contact_impedance"].effects.sum(axis=0, keepdims=True)
            spread = self._share_left * constants.COMMON_CONTACT_ERROR
            blocks["all_contacts"] = Nuisance(together, spread)
        return blocks | {"coverings": self._coverings(near)}
