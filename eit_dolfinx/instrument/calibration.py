"""Fitting a uniform body, its contact impedances and the instrument's gains to one frame."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.gains import GAINS, Instrument
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.instrument.surrogate import Surrogate, Values
from eit_dolfinx.instrument.uniform import nominal, typical_ratio
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.models.protocols import Protocol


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
    model: ElectrodeModel, voltage: np.ndarray, background: np.ndarray | None, gains: bool
) -> tuple[ElectrodeLinearisation, Values]:
    """The uniform body at the scale of the voltages, and the parameter that stands for that scale."""
    # Until σ is known, a given z says nothing about σz, on which the shape of the voltages depends.
    sigma = np.ones_like(model.space.weights) if background is None else background
    at = nominal(model, sigma, own_contacts=background is not None)
    ratio = typical_ratio(model.protocol, voltage, at.prediction)
    if not ratio > 0:
        raise InputError(
            "The voltages have the opposite sign to those of any body. Check the signs, "
            "the protocol and the "
            "numbering: 'eit-dolfinx check' names the likely cause."
        )
    if background is not None:
        return at, {"current": np.log([ratio])} if gains else {}
    at = at.scaled(1 / ratio)
    return at if model.contact_impedance is None else model.linearise(at.sigma), {
        "resistivity": np.zeros(1)
    }


def _settle(
    model: ElectrodeModel, at: ElectrodeLinearisation, voltage: np.ndarray, values: Values
) -> tuple[ElectrodeLinearisation, Values]:
    """Move the fitted σ and z into the model, and fit again, until σz no longer changes."""
    instrument = Instrument(model.protocol)
    unseen_contacts = model.contact_impedance is None and "contacts" not in values
    for _ in range(constants.MOST_SOLVES if values else 0):
        surrogate = Surrogate(at, instrument, voltage)
        values = surrogate.fit(values)[0]
        resistivity = float(values.get("resistivity", [0.0])[0])
        contacts = values.get("contacts", np.zeros(model.protocol.electrodes))
        values |= {name: 0 * values[name] for name in values.keys() & {"resistivity", "contacts"}}
        before = np.exp(surrogate.log_contact) + constants.UNSEEN_CONTACT
        after = np.exp(surrogate.log_contact + contacts - resistivity) + constants.UNSEEN_CONTACT
        if unseen_contacts or np.allclose(before, after, rtol=1e-6):
            return at.scaled(np.exp(-resistivity)), values
        moved = model.using(contact_impedance=at.model.contact_impedance * np.exp(contacts))
        at = moved.linearise(at.sigma * np.exp(-resistivity))
        if np.abs(np.log(after / before)).max() < 0.1:
            break
    return at, values


def _outcome(
    at: ElectrodeLinearisation, surrogate: Surrogate, values: Values, fitted: list[str]
) -> Calibration:
    prediction, actual, _ = surrogate.predict(values)
    extras = cast(Report, {name: np.exp(values[name]).tolist() for name in GAINS if name in values})
    if "current" in values:
        extras["overall_gain"] = float(np.exp(values["current"][0]))
        actual = Protocol(actual.currents * extras["overall_gain"], actual.channels)
    series = surrogate.ohms * values.get("series", np.zeros(actual.electrodes))
    if "series" in values:
        extras["series_resistance"] = series.tolist()
    report = Report(
        background=at.model.space.mean(at.sigma),
        contact_impedance=np.asarray(at.model.contact_impedance).tolist(),
        fitted=[*fitted, *extras],
        uniform_misfit=float(
            np.sqrt(np.mean(((surrogate.voltage - prediction) / surrogate.scale) ** 2))
        ),
    )
    return Calibration(
        at.using(actual), at.resistance + np.diag(series[:-1]) + series[-1], report | extras
    )


def calibrate(
    model: ElectrodeModel, voltage: np.ndarray, background: np.ndarray | None, *, gains: bool
) -> Calibration:
    """Fit what is not given: a uniform σ unless `background` is, and z unless the model has it.

    With `gains` the frame is a reference, and the instrument is fitted too, as far as the data
    support it.
    """
    protocol = model.protocol
    instrument = Instrument(model.protocol)
    at, values = _first_guess(model, voltage, background, gains)
    # Channels away from the drive hardly see the contacts of small electrodes, which then keep
    # their typical value.
    driven = bool(protocol.touches_drive.any())
    fit_contacts = model.contact_impedance is None and (driven or model.plated)
    if fit_contacts:
        values["contacts"] = np.zeros(protocol.electrodes)
    effects = instrument.effects(protocol, at.resistance) if gains else {}
    optional: list[str] = [
        name for name in ("channel_gains", "source_gains", "electrode_gains") if name in effects
    ]
    at, values = _settle(
        model, at, voltage, values | {name: np.zeros(len(effects[name])) for name in optional}
    )
    surrogate = Surrogate(at, instrument, voltage)
    if fit_contacts and not driven:
        del values["contacts"]
    elif fit_contacts:
        # Real driven channels often read less than any contact allows: the current spreads beyond a
        # 2D electrode.
        values["series"] = 0 * values.pop("contacts")
        optional.append("series")
    if optional:
        values = surrogate.select(values, optional)
    if "resistivity" in values and model.contact_impedance is None:
        at = at.scaled(np.exp(-values["resistivity"][0]))
    return _outcome(
        at,
        surrogate,
        values,
        ["background"] * (background is None) + ["contact_impedance"] * fit_contacts,
    )
