"""Turning complex data so that their background is real.

Dividing γ and 1/z by one number multiplies every voltage by it. So the real part of turned data is
calibrated as real data are, and the imaginary part holds only the objects' own phases and the
instrument's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.kinds import AnyModel, Data, kind_of
from eit_dolfinx.instrument.gains import channel_phases
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.parallel import extent

_SAME_PHASE = 1e-3  # radians
# Of a contact's impedance: the real part that is kept, however capacitive it is.
_LEAST_RESISTIVE = 0.1


def common_phase(data: Data) -> float:
    """That of most of the values, between ±90°. Contacts add their own to driven channels, which
    count little.
    """
    values = np.nan_to_num(data.values[:: 1 + len(data.values) // 100])
    weights = np.where(data.protocol.touches_drive, 1e-6, 1) if isinstance(data, Recording) else 1.0
    # Squares lose the signs.
    return float(np.angle(np.sum(weights * values**2 / (np.abs(values) + 1e-300))) / 2)


def real_part[D: Data](data: D, phase: float = 0.0) -> D:
    """Of the data turned back by `phase`."""
    if not np.iscomplexobj(data.values):
        return data
    bare = data.origin.bare and real_part(data.origin.bare, phase)
    real = data.with_values((data.values * np.exp(-1j * phase)).real)
    return cast(D, real.traced(replace(data.origin, bare=bare)))


def real_model(model: AnyModel, phase: float = 0.0) -> AnyModel:
    """With the real part of its contact impedances, turned back by `phase` as its voltages are."""
    contacts = getattr(model, "contact_impedance", None)
    if contacts is None or not (phase or np.iscomplexobj(contacts)):
        return model
    real = np.maximum((contacts * np.exp(-1j * phase)).real, _LEAST_RESISTIVE * np.abs(contacts))
    return cast(ElectrodeModel, model).using(contact_impedance=real)


def _mapped(field: Field | None, function: Callable[[ArrayLike], np.ndarray]) -> Field | None:
    """A field that is a Function or a UFL expression is real, and is left as it is."""
    if field is None or hasattr(field, "ufl_shape"):
        return field
    return (lambda x: function(field(x))) if callable(field) else function(field).item()


def real_background(model: AnyModel, background: Field | None) -> Field | None:
    """Its conductivity alone."""
    return (
        _mapped(background, lambda values: np.asarray(values).real)
        if _phases(model, background)
        else background
    )


def _phases(model: AnyModel, background: Field | None) -> tuple[float, float] | None:
    """The least and the greatest, of a background that is complex."""
    values = (
        1.0 if background is None else model.space.sample_conductivity(background, "background")
    )
    return extent(model.space.comm, np.angle(values)) if np.iscomplexobj(values) else None


@dataclass(frozen=True)
class Split:
    """How the common phase is shared out: the background's `phase` in radians, the device's part,
    and the reason.
    """

    phase: float
    instrument: Report
    finding: Finding

    def calibration(self, real: Report) -> Report:
        """From that of the real parts, whose background is |γ|."""
        parts = real["background"] * np.exp(1j * self.phase)
        found = Report(background=float(parts.real), background_susceptivity=float(parts.imag))
        phases = [name for name in self.instrument if name != "device_phase"]
        return real | self.instrument | found | Report(fitted=real["fitted"] + phases)


@dataclass(frozen=True)
class Turned:
    """Complex inputs whose background has been made real.

    Attributes:
        model, background: Real ones, for the real parts of `data` and `reference`.
        phase: That of the background's admittivity as the data have it, in radians.
        stated: That which was given for it, if any was.
        report: What was found of the instrument.
    """

    model: AnyModel
    data: Data
    reference: Data | None
    background: Field | None
    phase: float
    stated: float | None
    report: Report

    def split(self, own: float = 0.0, reach: tuple[float, float] = (0.0, 0.0)) -> Split:
        """For an image in which the background has a small phase of its `own`, and whose phases
        `reach` so far.
        """
        whole = self.phase + own
        if self.stated is not None:
            body = self.stated
            reason = "The background's is as given"
        elif np.abs(np.add(reach, self.phase)).max() > np.pi / 2:
            body = 0.0
            reason = (
                "Were it all the background's, an object's would pass 90°, as no material's does"
            )
        else:
            body = whole
            reason = "The background's permittivity was not given"
        device = float(np.degrees(kind_of(self.model).power * (whole - body)))
        problem = "A phase that the device adds to all values cannot be told from the background's."
        taken = (
            f"{reason}, so {np.degrees(body):z.2f}° are laid to the background and {device:z.2f}° "
            "to the device."
        )
        return Split(
            body,
            self.report | Report(device_phase=device),
            Finding("common_phase", problem, taken, fault=False),
        )


def require_signs(report: Report) -> None:
    """Refuse data whose real parts calibration has found to be magnitudes."""
    if report.get("magnitudes"):
        raise InputError(
            "The voltages have lost their signs, so they have no phase. Image them as real data."
        )


def _stated_phase(model: AnyModel, background: Field | None) -> float | None:
    if (phases := _phases(model, background)) is None:
        return None
    low, high = phases
    if high - low > _SAME_PHASE:
        raise InputError(
            "The background must have one phase throughout. "
            "Do not mark inclusions of another as known."
        )
    return low


def turn(model: AnyModel, data: Data, reference: Data | None, background: Field | None) -> Turned:
    """By the phase of the reference, or else of the data.

    A reference also gives each channel's own phase.
    """
    for name, one in (("data", data), ("reference data", reference or data)):
        if not np.iscomplexobj(one.values):
            raise InputError(
                f"The {name} have no imaginary part, so only the conductivity can be imaged. "
                "In Python, read them with "
                "DataFormat(part='complex'). Parts in two files are named as REAL+IMAGINARY."
            )
    kind = kind_of(model)
    common = common_phase(reference or data)
    stated = _stated_phase(model, background)
    found = kind.power * common
    report = Report()
    data, reference = (
        one and one.with_values(one.values * np.exp(-1j * common)) for one in (data, reference)
    )  # type: ignore[assignment]
    if isinstance(reference, Recording) and isinstance(data, Recording):
        reference = reference.mean().matching(data.protocol)
        each, channels = channel_phases(data.protocol, reference.voltage[0])
        data, reference = (
            one.with_values(one.voltage * np.exp(-1j * each)) for one in (data, reference)
        )
        report["channel_phases"] = np.degrees(channels).tolist()
    phase = found if stated is None else stated
    size = _mapped(background, lambda values: np.real(np.asarray(values)) / np.cos(phase))
    return Turned(real_model(model, -phase), data, reference, size, found, stated, report)
