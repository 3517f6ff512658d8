"""Fitting a uniform body, its contacts, any gaps and the instrument's gains to one frame."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import cast

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.electrodes.gains import GAINS, Instrument
from eit_dolfinx.instrument.electrodes.geometry_errors import gap_admittances
from eit_dolfinx.instrument.electrodes.uniform import nominal, typical_ratio
from eit_dolfinx.instrument.electrodes.uniform_fit import UniformFit, Values
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel, bypassed
from eit_dolfinx.models.protocols import Protocol

_DROPPED_FIRST = ("channel_gains", "source_gains", "electrode_gains")
_SETTLED = 0.1  # a change of log σz within which the voltages are as good as linear in z


@dataclass(frozen=True)
class Calibration:
    """A model that fits a frame as well as a uniform body can.

    Attributes:
        solved: The model, with the fitted contact impedances and gains, at the fitted conductivity.
        resistance: Its resistance matrix in Ω, with series resistances if those were needed.
        report: What was fitted, for the summary.
    """

    solved: ElectrodeLinearisation
    resistance: np.ndarray
    report: Report


def _first_guess(
    model: ElectrodeModel, voltage: np.ndarray, sigma: np.ndarray, known: bool
) -> tuple[ElectrodeLinearisation, Values]:
    """The body to start from, and the parameter that stands for the scale of the voltages."""
    # Until σ is known, a given z says nothing about σz, on which the shape of the voltages depends.
    at = nominal(model, sigma, own_contacts=known)
    ratio = typical_ratio(model.protocol, voltage, at.prediction)
    if not ratio > 0:
        raise InputError(
            "The voltages have the opposite sign to those of any body. Check the signs, the "
            "protocol and the numbering: 'eit-dolfinx check' names the likely cause."
        )
    if known:
        return at, {"current": np.log([ratio])}
    at = at.scaled(1 / ratio)
    if model.contact_impedance is not None:
        at = model.linearise(at.sigma)
    return at, {"resistivity": np.zeros(1)}


def _settle(
    model: ElectrodeModel,
    at: ElectrodeLinearisation,
    voltage: np.ndarray,
    values: Values,
    gaps: np.ndarray,
) -> tuple[ElectrodeLinearisation, Values]:
    """Move the fitted σ, z and gaps into the model, and fit again, until σz no longer changes."""
    instrument = Instrument(model.protocol)
    typical_contacts = model.contact_impedance is None and "contacts" not in values
    for _ in range(constants.MOST_SOLVES if values else 0):
        uniform = UniformFit(at, instrument, voltage, at.model.space.mean(at.sigma) * gaps)
        values = uniform.fit(values)[0]
        across = np.tensordot(values.get("gaps", []), uniform.gaps, 1)
        resistivity = float(values.get("resistivity", [0.0])[0])
        contacts = values.get("contacts", np.zeros(model.protocol.electrodes))
        for name in values.keys() & {"resistivity", "contacts", "gaps"}:
            values[name] = np.zeros_like(values[name])
        before = np.exp(uniform.log_contact) + constants.UNSEEN_CONTACT
        after = np.exp(uniform.log_contact + contacts - resistivity) + constants.UNSEEN_CONTACT
        if not across.any() and (typical_contacts or np.allclose(before, after, rtol=1e-6)):
            return at.scaled(np.exp(-resistivity)), values
        moved = at.model.using(contact_impedance=at.model.contact_impedance * np.exp(contacts))
        if len(gaps):
            moved = bypassed(moved, across)
        at = moved.linearise(at.sigma * np.exp(-resistivity))
        if np.abs(np.log(after / before)).max() < _SETTLED:
            break
    return at, values


def _unmeasured(model: ElectrodeModel, fitted: list[str]) -> dict[str, list[int]]:
    """For each `fitted` list, the electrodes from 1 that no measurement tells of.

    A contact shows where its electrode is read while it is driven. If none is, only plates have
    theirs fitted, all as one.
    """
    drives = model.protocol.currents != 0
    reads = model.protocol.channels != 0
    contacts = (drives & reads).any(axis=0)
    seen = {
        "contact_impedance": contacts | ~contacts.any(),
        "series_resistance": contacts,
        "spreading": contacts,
        "electrode_gains": reads.any(axis=0),
        "source_gains": (model.protocol.currents > 0).any(axis=0),
    }
    return {
        name: (np.flatnonzero(~flags) + 1).tolist()
        for name, flags in seen.items()
        if name in fitted and not flags.all()
    }


def _outcome(
    at: ElectrodeLinearisation, uniform: UniformFit, values: Values, fitted: list[str]
) -> Calibration:
    actual = uniform.instrument.with_gains(values)
    extras = cast(Report, {name: np.exp(values[name]).tolist() for name in GAINS if name in values})
    if "current" in values:
        extras["overall_gain"] = float(np.exp(values["current"][0]))
        actual = Protocol(actual.currents * extras["overall_gain"], actual.channels)
    series = uniform.ohms * values.get("series", np.zeros(actual.electrodes))
    if "series" in values:
        # No resistance is negative: the driven channels then read less than the model allows.
        for name, part in (("series_resistance", series), ("spreading", -series)):
            if (part > 0).any():
                extras |= cast(Report, {name: part.clip(0).tolist()})
    report = Report(
        background=at.model.space.mean(at.sigma),
        contact_impedance=np.asarray(at.model.contact_impedance).tolist(),
        fitted=[*fitted, *extras],
        uniform_misfit=float(np.sqrt(np.mean(uniform.errors(values) ** 2))),
    )
    if unmeasured := _unmeasured(at.model, report["fitted"]):
        report["unmeasured"] = unmeasured
    resistance = at.resistance + np.diag(series[:-1]) + series[-1]
    return Calibration(at.using(actual), resistance, report | extras)


def calibrate(
    model: ElectrodeModel,
    voltage: np.ndarray,
    background: np.ndarray | None,
    unknowns: Collection[str],
    pattern: np.ndarray | float = 1.0,
) -> Calibration:
    """Fit a factor on σ, unless the `background` is given; collective.

    Args:
        model: Its protocol is that of the frame.
        voltage: The frame, in V.
        background: σ⁰ in S/m at the quadrature points.
        unknowns: What else to fit: "contacts"; the "gaps" of plates; "current", an overall gain, if
            the background is given; and any of `GAINS`, which stay only if the data need them.
        pattern: What that factor multiplies; by default a uniform body.
    """
    protocol = model.protocol
    instrument = Instrument(protocol)
    sigma = pattern * np.ones_like(model.space.weights) if background is None else background
    at, values = _first_guess(model, voltage, sigma, known=background is not None)
    if "current" not in unknowns:
        values.pop("current", None)
    fitted = ["background"] if background is None else []
    if "contacts" in unknowns:
        # Away from the drive only plates show their contacts, and each alone looks like an object.
        values["contacts"] = np.zeros(protocol.electrodes if protocol.touches_drive.any() else 1)
        fitted.append("contact_impedance")
    counts = instrument.gain_counts()
    optional = [name for name in _DROPPED_FIRST if name in unknowns and name in counts]
    values |= {name: np.zeros(counts[name]) for name in optional}
    gaps = gap_admittances(model) if "gaps" in unknowns else np.zeros((0, *at.resistance.shape))
    if len(gaps):
        values["gaps"] = np.zeros(len(gaps))
    at, values = _settle(model, at, voltage, values, gaps)
    values.pop("gaps", None)

    if values.pop("contacts", None) is not None and protocol.touches_drive.any():
        # Real driven channels often read less than any contact allows, since the current spreads
        # beyond a 2D electrode. A resistance in series may be negative.
        values["series"] = np.zeros(protocol.electrodes)
        optional.append("series")
    uniform = UniformFit(at, instrument, voltage)
    if optional:
        values = uniform.select(values, optional)
    # The gains that were dropped leave what they had in common to the conductivity.
    if resistivity := float(values.get("resistivity", [0.0])[0]):
        at = at.scaled(np.exp(-resistivity))
        if model.contact_impedance is not None:
            at = at.model.using(contact_impedance=model.contact_impedance).linearise(at.sigma)
    return _outcome(at, uniform, values, fitted)
