"""Phase rotation: multiplying complex data by one number, so that their background is real.

Dividing γ and 1/z by one number multiplies every voltage by it. So the real part of rotated data is
calibrated as real data are, and the imaginary part holds only the objects' own phases and the
instrument's.
"""

from dataclasses import dataclass, replace
from numbers import Complex
from typing import cast

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import Finding
from eit_dolfinx.instrument.electrodes.reference import without_channel_phases
from eit_dolfinx.instrument.inputs import AnyModel, Inputs
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.ldg.admittivity import phases_of
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.fields import RealPart
from eit_dolfinx.models.data.either import Data, common_phase
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import extent

_SAME_PHASE = 1e-3  # radians
_LEAST_RESISTIVE = 0.1  # of a contact's impedance: the real part that is kept, however capacitive


def real_part[D: Data](data: D, phase: float = 0.0) -> D:
    """Of the data rotated back by `phase`."""
    if not np.iscomplexobj(data.values):
        return data
    bare = data.origin.bare and real_part(cast(Data, data.origin.bare), phase)
    real = data.with_values((data.values * np.exp(-1j * phase)).real)
    return cast(D, real.traced(replace(data.origin, bare=bare)))


def real_model[M: AnyModel](model: M, phase: float = 0.0) -> M:
    """With the real part of its contact impedances, rotated back by `phase` as its voltages are."""
    contacts = getattr(model, "contact_impedance", None)
    if contacts is None or not (phase or np.iscomplexobj(contacts)):
        return model
    real = np.maximum((contacts * np.exp(-1j * phase)).real, _LEAST_RESISTIVE * np.abs(contacts))
    return cast(M, cast(ElectrodeModel, model).using(contact_impedance=real))


def real_field(field: Field | None, factor: float = 1.0) -> Field | None:
    """`factor` times the real part of a field. A number stays a number."""
    if isinstance(field, Complex):
        return factor * complex(field).real
    return None if field is None else cast(Field, RealPart(field, factor))


def real_inputs[M: AnyModel, D: Data](inputs: Inputs[M, D], phase: float = 0.0) -> Inputs[M, D]:
    """The real part of everything, with the data rotated back by `phase` first."""
    real = inputs.mapped(lambda data: real_part(data, phase))
    return replace(real, model=real_model(inputs.model), background=real_field(inputs.background))


@dataclass(frozen=True)
class Attribution:
    """How the common phase is shared out.

    Attributes:
        phase: The background's part, in radians.
        instrument: The device's part, and what else was found of its phases.
        finding: Says what was assumed.
    """

    phase: float
    instrument: Report
    finding: Finding

    def calibration(self, real: Report) -> Report:
        """From that of the real parts, whose background is |γ|."""
        gamma = real["background"] * np.exp(1j * self.phase)
        found = Report(background=float(gamma.real), background_susceptivity=float(gamma.imag))
        phases = [name for name in self.instrument if name != "device_phase"]
        return real | self.instrument | found | Report(fitted=real["fitted"] + phases)


@dataclass(frozen=True)
class Rotated:
    """Complex inputs whose background has been made real.

    Attributes:
        inputs: Their model and background are real, and suit the real parts of their data.
        phase: That of the background's admittivity as the data have it, in radians.
        stated: That which was given for it, if any was.
        report: What was found of the instrument.
    """

    inputs: Inputs
    phase: float
    stated: float | None
    report: Report

    def attribution(self, own: float = 0.0, reach: tuple[float, float] = (0.0, 0.0)) -> Attribution:
        """For an image whose background has a small phase of its `own`, and whose phases `reach`
        from the first to the second, in radians.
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
        device = float(np.degrees(self.inputs.model.power * (whole - body)))
        problem = "A phase that the device adds to all values cannot be told from the background's."
        taken = (
            f"{reason}, so {np.degrees(body):z.2f}° are laid to the background "
            f"and {device:z.2f}° to the device."
        )
        finding = Finding("common_phase", problem, taken, fault=False)
        return Attribution(body, self.report | Report(device_phase=device), finding)


def _stated_phase(model: AnyModel, background: Field | None) -> float | None:
    """That of a background that is given as complex, in radians."""
    if background is None:
        return None
    sampled = model.sampler(background, "background")
    values = sampled.texture.conductivity(sampled.sigma)
    if not np.iscomplexobj(values):
        return None
    low, high = extent(model.space.comm, phases_of(values))
    if high - low > _SAME_PHASE:
        raise InputError(
            "The background must have one phase throughout. "
            "Do not mark inclusions of another as known."
        )
    return low


def rotate(inputs: Inputs) -> Rotated:
    """By the phase of the reference, or else of the data; collective."""
    for name, data in inputs.datasets.items():
        if not np.iscomplexobj(data.values):
            raise InputError(
                f"The {name} have no imaginary part, so only the conductivity can be imaged. "
                "In Python, read them with DataFormat(part='complex'). "
                "Parts in two files are named as REAL+IMAGINARY."
            )
    model = inputs.model
    common = common_phase(inputs.calibration_data)
    found = model.power * common
    stated = _stated_phase(model, inputs.background)
    phase = found if stated is None else stated
    rotated = inputs.mapped(lambda data: data.with_values(data.values * np.exp(-1j * common)))
    rotated, report = without_channel_phases(rotated)
    # A real background is the conductivity, Re γ, and what is calibrated is |γ|.
    size = real_field(inputs.background, 1 / np.cos(phase))
    rotated = replace(rotated, model=real_model(model, -phase), background=size)
    return Rotated(rotated, found, stated, report)
