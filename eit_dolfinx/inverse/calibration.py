"""Fitting a uniform body, its contact impedances and the instrument's gains to one frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.inverse.instrument import GAINS, Instrument, series_effects
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.models.protocols import Protocol

# σz over the electrode's width: the value assumed where the data say nothing, and the range that is searched.
_TYPICAL_CONTACT, _CONTACT_RANGE = 0.03, (1e-3, 1e3)
_SPREADS = {"resistivity": 10.0, "current": 10.0, "contacts": 2.0, "series": 0.3} | dict.fromkeys(GAINS, 0.05)
_WORTH = 1.15  # a group of parameters is kept if the misfit is this much larger without it

Values = dict[str, np.ndarray]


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
    report: dict[str, Any]


def electrode_widths(model: ElectrodeModel) -> np.ndarray:
    """In m; in 3D, the side of a square of the same area."""
    return (model.areas / model.depth) ** (1 / (model.space.mesh.topology.dim - 1))


def voltage_scale(voltage: np.ndarray) -> np.ndarray:
    """The size against which an error of each voltage is judged."""
    return np.hypot(voltage, 0.3 * np.median(np.abs(voltage)) + 1e-3 * np.abs(voltage).max())


class _Surrogate:
    """R ≈ ρ (R₀ − Σ D_l) + Σ y_l D_l about one solve, with ρ and y the factors on 1/σ and on z."""

    def __init__(self, at: ElectrodeLinearisation, instrument: Instrument, voltage: np.ndarray) -> None:
        model, space = at.model, at.model.space
        self.instrument, self.voltage = instrument, voltage
        self.contacts = at.contact_resistances()
        self.bulk = at.resistance - self.contacts.sum(axis=0)
        self.ohms = float(np.diag(self.bulk).mean())
        self.log_contact = np.log(space.mean(at.sigma) * np.asarray(model.contact_impedance) / electrode_widths(model))
        self.scale = voltage_scale(voltage)
        self._contact_effects = instrument.protocol.read(self.contacts)

    def predict(self, values: Values) -> tuple[np.ndarray, Protocol, np.ndarray]:
        actual = self.instrument.with_gains(values)
        factors = np.exp(values.get("contacts", np.zeros(len(self.contacts))))
        resistance = np.exp(values.get("resistivity", 0.0)) * self.bulk + np.tensordot(factors, self.contacts, 1)
        resistance = resistance * np.exp(values.get("current", 0.0))
        prediction = actual.read(resistance)
        if "series" in values:
            prediction = prediction + self.ohms * values["series"] @ series_effects(actual)
        return prediction, actual, resistance

    def _jacobian(self, values: Values) -> np.ndarray:
        _, actual, resistance = self.predict(values)
        overall = np.exp(values.get("current", 0.0))
        rows = self.instrument.effects(actual, resistance) if values.keys() & set(GAINS) else {}
        rows["current"] = actual.read(resistance)[None]
        rows["resistivity"] = overall * np.exp(values.get("resistivity", 0.0)) * actual.read(self.bulk)[None]
        rows["contacts"] = overall * np.exp(values.get("contacts", np.zeros(1)))[:, None] * self._contact_effects
        rows["series"] = self.ohms * series_effects(actual)
        return np.vstack([rows[name] for name in values])

    def fit(self, start: Values) -> tuple[Values, float]:
        """Robust least squares from `start`. Returns the values and the relative misfit."""
        if not start:
            return start, float(np.mean(np.abs(self.voltage - self.predict(start)[0]) / self.scale)) + 1e-6
        sizes = np.cumsum([len(part) for part in start.values()])[:-1]
        kinds = np.concatenate([[name] * len(part) for name, part in start.items()])
        spread, is_contact = np.array([_SPREADS[kind] for kind in kinds]), kinds == "contacts"
        centre, low, high = np.zeros(len(kinds)), np.full(len(kinds), -np.inf), np.full(len(kinds), np.inf)
        if is_contact.any():
            for array, value in zip((centre, low, high), (_TYPICAL_CONTACT, *_CONTACT_RANGE), strict=True):
                array[is_contact] = np.log(value) - self.log_contact

        def errors(x: np.ndarray) -> np.ndarray:
            return (self.voltage - self.predict(dict(zip(start, np.split(x, sizes), strict=True)))[0]) / self.scale

        x = np.concatenate(list(start.values())).clip(low, high)
        error = errors(x)
        for _ in range(40):
            level = np.mean(np.abs(error)) + 1e-6
            weight = 1 / np.hypot(level, error / 3)
            jacobian = self._jacobian(dict(zip(start, np.split(x, sizes), strict=True))) * (weight / self.scale)
            gradient = jacobian @ (weight * error) - (x - centre) / spread**2
            free = ~(((x <= low) & (gradient < 0)) | ((x >= high) & (gradient > 0)))
            normal = (jacobian @ jacobian.T + np.diag(spread**-2.0))[np.ix_(free, free)]
            step = np.zeros(len(x))
            step[free] = np.linalg.solve(normal, gradient[free])
            # The voltages are linear in z, not in log z.
            step[is_contact] = np.log((1 + step[is_contact]).clip(0.2))
            before = np.sum((weight * error) ** 2) + np.sum(((x - centre) / spread) ** 2)
            for length in 0.5 ** np.arange(8):
                trial = (x + length * step.clip(-3, 3)).clip(low, high)
                trial_error = errors(trial)
                after = np.sum((weight * trial_error) ** 2) + np.sum(((trial - centre) / spread) ** 2)
                if after < before:
                    x, error = trial, trial_error
                    break
            if after > (1 - 1e-3) * before:
                break
        return dict(zip(start, np.split(x, sizes), strict=True)), float(np.mean(np.abs(error))) + 1e-6

    def select(self, values: Values, optional: list[str]) -> Values:
        """Drop, one at a time, the `optional` groups that the data do not need."""
        values, misfit = self.fit(values)
        count = len(self.voltage)
        for name in optional:
            fewer = {key: part for key, part in values.items() if key != name}
            fewer, worse = self.fit(fewer)
            by_chance = np.exp(len(values[name]) * np.log(count) / (2 * count))  # Schwarz's criterion
            if worse < max(_WORTH, by_chance) * misfit + 3e-4:
                values, misfit = fewer, worse
        return values


def with_typical_contacts(model: ElectrodeModel, sigma: np.ndarray) -> ElectrodeModel:
    """The model with the contact impedances that are assumed at this σ where nothing is known of them."""
    return model.using(contact_impedance=_TYPICAL_CONTACT * electrode_widths(model) / model.space.mean(sigma))


def nominal(model: ElectrodeModel, sigma: np.ndarray, *, own_contacts: bool = True) -> ElectrodeLinearisation:
    """The model at σ, with typical contacts if it has none or they are not wanted."""
    if model.contact_impedance is None or not own_contacts:
        model = with_typical_contacts(model, sigma)
    return model.linearise(sigma)


def typical_ratio(protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray) -> float:
    """The median of voltage ÷ prediction over the larger voltages, away from the drive if there are enough."""
    rows = ~protocol.touches_drive
    rows = rows if rows.sum() > len(rows) / 4 else np.ones_like(rows)
    rows &= np.abs(prediction) >= np.median(np.abs(prediction[rows]))
    return float(np.median(voltage[rows] / prediction[rows]))


def calibrate(model: ElectrodeModel, voltage: np.ndarray, background: np.ndarray | None, *, gains: bool) -> Calibration:
    """Fit what is not given: a uniform σ unless `background` is, and z unless the model has it.

    With `gains` the frame is a reference, and the instrument is fitted too, as far as the data support it.
    """
    protocol, count = model.protocol, model.protocol.electrodes
    instrument = Instrument(protocol)
    # Until σ is known, a given z says nothing about σz, on which the shape of the voltages depends.
    sigma = np.ones_like(model.space.weights) if background is None else background
    at = nominal(model, sigma, own_contacts=background is not None)
    ratio = typical_ratio(protocol, voltage, at.prediction)
    if not ratio > 0:
        raise InputError(
            "The voltages have the opposite sign to those of any body. Check the signs, the protocol and the "
            "numbering: 'eit-dolfinx check' names the likely cause."
        )
    values: Values = {}
    if background is None:
        at = at.scaled(1 / ratio)
        at = at if model.contact_impedance is None else model.linearise(at.sigma)
        values["resistivity"] = np.zeros(1)
    elif gains:
        values["current"] = np.log([ratio])
    # Channels away from the drive hardly see the contacts, which then keep their typical value.
    fit_contacts = model.contact_impedance is None and bool(protocol.touches_drive.any())
    if fit_contacts:
        values["contacts"] = np.zeros(count)
    effects = instrument.effects(protocol, at.resistance) if gains else {}
    optional: list[str] = [name for name in ("channel_gains", "source_gains", "electrode_gains") if name in effects]
    values |= {name: np.zeros(len(effects[name])) for name in optional}
    for _ in range(6 if values else 0):
        surrogate = _Surrogate(at, instrument, voltage)
        values = surrogate.fit(values)[0]
        resistivity, contacts = (
            float(values.get("resistivity", [0.0])[0]),
            values.get("contacts", np.zeros(count)),
        )
        values |= {name: 0 * values[name] for name in values.keys() & {"resistivity", "contacts"}}
        before, after = (np.exp(surrogate.log_contact + change) + 0.02 for change in (0, contacts - resistivity))
        if (model.contact_impedance is None and not fit_contacts) or np.allclose(before, after, rtol=1e-6):
            at = at.scaled(np.exp(-resistivity))
            break
        z = at.model.contact_impedance * np.exp(contacts)
        at = model.using(contact_impedance=z).linearise(at.sigma * np.exp(-resistivity))
        if np.abs(np.log(after / before)).max() < 0.1:
            break
    surrogate = _Surrogate(at, instrument, voltage)
    if fit_contacts:
        # Real driven channels often read less than any contact allows: the current spreads beyond a 2D electrode.
        del values["contacts"]
        values["series"] = np.zeros(count)
        optional.append("series")
    if optional:
        values = surrogate.select(values, optional)
    prediction, actual, _ = surrogate.predict(values)
    if "resistivity" in values and model.contact_impedance is None:
        at = at.scaled(np.exp(-values["resistivity"][0]))
    extras: dict[str, Any] = {name: np.exp(values[name]).tolist() for name in GAINS if name in values}
    if "current" in values:
        extras["overall_gain"] = float(np.exp(values["current"][0]))
        actual = Protocol(actual.currents * extras["overall_gain"], actual.channels)
    if "series" in values:
        extras["series_resistance"] = (surrogate.ohms * values["series"]).tolist()
    report = {
        "background": model.space.mean(at.sigma),
        "contact_impedance": np.asarray(at.model.contact_impedance).tolist(),
        "fitted": ["background"] * (background is None) + ["contact_impedance"] * fit_contacts + list(extras),
        "uniform_misfit": float(np.sqrt(np.mean(((voltage - prediction) / surrogate.scale) ** 2))),
    }
    series = np.array(extras.get("series_resistance", np.zeros(count)))
    return Calibration(at.using(actual), at.resistance + np.diag(series[:-1]) + series[-1], report | extras)
