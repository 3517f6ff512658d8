"""The voltages of a uniform body as a cheap function of its resistivity, its contacts and the
instrument's gains.
"""

import numpy as np

from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.gains import GAINS, Instrument, series_effects
from eit_dolfinx.instrument.uniform import electrode_widths, voltage_scale
from eit_dolfinx.models.electrode import ElectrodeLinearisation
from eit_dolfinx.models.protocols import Protocol

Values = dict[str, np.ndarray]


class _Parameters:
    """Groups of values as one vector, with its Gaussian prior and its bounds."""

    def __init__(self, groups: Values, log_contact: np.ndarray) -> None:
        self._names = list(groups)
        self._ends = np.cumsum([len(part) for part in groups.values()])[:-1]
        kinds = np.concatenate([[name] * len(part) for name, part in groups.items()])
        self.spread = np.array(
            [constants.SPREADS.get(kind, constants.GAIN_SPREAD) for kind in kinds]
        )
        self.is_contact = kinds == "contacts"
        self.centre, self.low, self.high = table = np.repeat(
            [[0], [-np.inf], [np.inf]], len(kinds), axis=1
        )
        if self.is_contact.any():
            table[:, self.is_contact] = (
                np.log([constants.TYPICAL_CONTACT, *constants.CONTACT_RANGE])[:, None] - log_contact
            )

    def split(self, x: np.ndarray) -> Values:
        return dict(zip(self._names, np.split(x, self._ends), strict=True))

    def cost(self, x: np.ndarray, errors: np.ndarray) -> float:
        return float(np.sum(errors**2) + np.sum(((x - self.centre) / self.spread) ** 2))

    def step(self, x: np.ndarray, errors: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The Gauss–Newton step of those parameters that are not held at a bound."""
        gradient = jacobian @ errors - (x - self.centre) / self.spread**2
        free = ~(((x <= self.low) & (gradient < 0)) | ((x >= self.high) & (gradient > 0)))
        normal = jacobian @ jacobian.T + np.diag(self.spread**-2.0)
        step = np.zeros(len(x))
        step[free] = np.linalg.solve(normal[np.ix_(free, free)], gradient[free])
        # The voltages are linear in z, not in log z.
        step[self.is_contact] = np.log((1 + step[self.is_contact]).clip(0.2))
        return step.clip(-3, 3)


class Surrogate:
    """R ≈ ρ (R₀ − Σ D_l) + Σ y_l D_l about one solve, with ρ and y the factors on 1/σ and on z."""

    def __init__(
        self, at: ElectrodeLinearisation, instrument: Instrument, voltage: np.ndarray
    ) -> None:
        model = at.model
        space = at.model.space
        self.instrument = instrument
        self.voltage = voltage
        self.contacts = at.contact_resistances()
        self.bulk = at.resistance - self.contacts.sum(axis=0)
        self.ohms = float(np.diag(self.bulk).mean())
        self.log_contact = np.log(
            space.mean(at.sigma) * np.asarray(model.contact_impedance) / electrode_widths(model)
        )
        self.scale = voltage_scale(voltage)
        self._contact_effects = instrument.protocol.read(self.contacts)

    def predict(self, values: Values) -> tuple[np.ndarray, Protocol, np.ndarray]:
        actual = self.instrument.with_gains(values)
        factors = np.exp(values.get("contacts", np.zeros(len(self.contacts))))
        resistance = np.exp(values.get("resistivity", 0.0)) * self.bulk + np.tensordot(
            factors, self.contacts, 1
        )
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
        rows["resistivity"] = (
            overall * np.exp(values.get("resistivity", 0.0)) * actual.read(self.bulk)[None]
        )
        rows["contacts"] = (
            overall * np.exp(values.get("contacts", np.zeros(1)))[:, None] * self._contact_effects
        )
        rows["series"] = self.ohms * series_effects(actual)
        return np.vstack([rows[name] for name in values])

    def _errors(self, values: Values) -> np.ndarray:
        return (self.voltage - self.predict(values)[0]) / self.scale

    def fit(self, start: Values) -> tuple[Values, float]:
        """Robust least squares from `start`. Returns the values and the relative misfit."""
        if not start:
            return start, _mean_size(self._errors(start))
        space = _Parameters(start, self.log_contact)
        x = np.concatenate(list(start.values())).clip(space.low, space.high)
        errors = self._errors(space.split(x))
        for _ in range(40):
            # Cauchy's, so that bad channels count little.
            weight = 1 / np.hypot(_mean_size(errors), errors / 3)
            step = space.step(
                x, weight * errors, self._jacobian(space.split(x)) * (weight / self.scale)
            )
            before = space.cost(x, weight * errors)
            for length in 0.5 ** np.arange(8):
                trial = (x + length * step).clip(space.low, space.high)
                trial_errors = self._errors(space.split(trial))
                if (after := space.cost(trial, weight * trial_errors)) < before:
                    x = trial
                    errors = trial_errors
                    break
            if after > (1 - 1e-3) * before:
                break
        return space.split(x), _mean_size(errors)

    def select(self, values: Values, optional: list[str]) -> Values:
        """Drop, one at a time, the `optional` groups that the data do not need."""
        values, misfit = self.fit(values)
        count = len(self.voltage)
        for name in optional:
            fewer = {key: part for key, part in values.items() if key != name}
            fewer, worse = self.fit(fewer)
            # Schwarz's criterion.
            by_chance = np.exp(len(values[name]) * np.log(count) / (2 * count))
            if worse < max(constants.WORTH, by_chance) * misfit + constants.LEAST_WORTH:
                values = fewer
                misfit = worse
        return values


def _mean_size(errors: np.ndarray) -> float:
    return float(np.mean(np.abs(errors))) + 1e-6
