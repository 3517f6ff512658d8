"""A uniform body's voltages, as a quick function of its resistivity, contacts and gains."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.cache.results import kept
from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.electrodes.gains import GAINS, Instrument, series_effects
from eit_dolfinx.instrument.electrodes.uniform import electrode_widths, typical_resistance
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.inverse.gauss_newton import Move, Step, gauss_newton
from eit_dolfinx.models.electrode import ElectrodeLinearisation

type Values = dict[str, np.ndarray]
"""Parameters by their groups: the logarithms of factors, but for "series" and "gaps".

"contacts" has one for each electrode, or one for all.
"""

_MOST_STEPS = 40
_SETTLED = 1e-3  # the relative fall of the functional at which a fit ends
_OUTLIER = 3.0  # mean errors, beyond which a channel counts less and less
_FASTEST_FALL = 0.2  # the least factor on a contact in one step


def _mean_size(errors: np.ndarray) -> float:
    """The robust measure of misfit. Data without any error still get a finite weight."""
    return float(np.mean(np.abs(errors))) + 1e-6


class _Layout:
    """Groups of values as one vector, with its Gaussian prior and its bounds."""

    def __init__(self, groups: Values, log_contact: np.ndarray) -> None:
        sizes = [len(part) for part in groups.values()]
        self._names = list(groups)
        self._ends = np.cumsum(sizes)[:-1]
        spreads = [constants.SPREADS.get(name, constants.GAIN_SPREAD) for name in groups]
        self._spread = np.repeat(spreads, sizes)
        self._is_contact = np.repeat(self._names, sizes) == "contacts"
        table = np.repeat([[0], [-np.inf], [np.inf]], sum(sizes), axis=1)
        if "contacts" in groups:
            contacts = np.log([constants.TYPICAL_CONTACT, *constants.CONTACT_RANGE])
            present = log_contact.reshape(len(groups["contacts"]), -1).mean(axis=1)
            table[:, self._is_contact] = contacts[:, None] - present
        self._mean, self._low, self._high = table

    def split(self, x: np.ndarray) -> Values:
        return dict(zip(self._names, np.split(x, self._ends), strict=True))

    def bounded(self, x: np.ndarray) -> np.ndarray:
        return x.clip(self._low, self._high)

    def prior(self, x: np.ndarray) -> float:
        """−2 log prior."""
        return float(np.sum(((x - self._mean) / self._spread) ** 2))

    def step(self, x: np.ndarray, errors: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The Gauss–Newton step of those parameters that are not held at a bound."""
        descent = jacobian @ errors - (x - self._mean) / self._spread**2
        held = ((x <= self._low) & (descent < 0)) | ((x >= self._high) & (descent > 0))
        normal = jacobian @ jacobian.T + np.diag(self._spread**-2.0)
        step = np.zeros(len(x))
        step[~held] = np.linalg.solve(normal[np.ix_(~held, ~held)], descent[~held])
        # The voltages are linear in z, and not in log z.
        step[self._is_contact] = np.log((1 + step[self._is_contact]).clip(_FASTEST_FALL))
        return step


@dataclass(frozen=True)
class _Guess:
    """A vector of parameters, and the relative errors that it leaves."""

    x: np.ndarray
    errors: np.ndarray


class UniformFit:
    """R ≈ ρ (R₀ − Σ D_l) + Σ y_l D_l about one solve, with ρ and y the factors on 1/σ and on z.

    In parallel with that lie the parameters "gaps" times the `gaps`, which are admittances in S.

    Attributes:
        ohms: The unit of the resistances in "series".
        log_contact: log(σz ÷ width) of each electrode in that solve.
    """

    def __init__(
        self,
        at: ElectrodeLinearisation,
        instrument: Instrument,
        voltage: np.ndarray,
        gaps: np.ndarray | None = None,
    ) -> None:
        model = at.model
        self.gaps = np.zeros((0, *at.resistance.shape)) if gaps is None else gaps
        self.instrument = instrument
        self._voltage = voltage
        self._scale = voltage_scale(voltage)
        self._contacts = at.contact_resistances()
        self._bulk = at.resistance - self._contacts.sum(axis=0)
        self.ohms = typical_resistance(self._bulk)
        lengths = model.space.mean(at.sigma) * np.asarray(model.contact_impedance)
        self.log_contact = np.log(lengths / electrode_widths(model))

    def _bridging(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """R without the gaps, and the T for which they make that into T R, and δR into T δR Tᵀ."""
        factors = np.exp(values.get("contacts", 0.0) + np.zeros(len(self._contacts)))
        bulk = np.exp(values.get("resistivity", 0.0)) * self._bulk
        plain = bulk + np.tensordot(factors, self._contacts, 1)
        across = np.tensordot(values.get("gaps", np.zeros(len(self.gaps))), self.gaps, 1)
        return plain, np.linalg.inv(np.eye(len(plain)) + plain @ across)

    def _resistance(self, values: Values) -> np.ndarray:
        plain, bridge = self._bridging(values)
        return np.exp(values.get("current", 0.0)) * bridge @ plain

    def predict(self, values: Values) -> np.ndarray:
        """The voltages, in V."""
        actual = self.instrument.with_gains(values)
        prediction = actual.read(self._resistance(values))
        if "series" in values:
            prediction = prediction + self.ohms * values["series"] @ series_effects(actual)
        return prediction

    def jacobian(self, values: Values) -> np.ndarray:
        """∂ voltages/∂ values, one row a parameter. It leaves out products of two small gains."""
        actual = self.instrument.with_gains(values)
        resistance = self._resistance(values)
        overall = np.exp(values.get("current", 0.0))
        resistivity = np.exp(values.get("resistivity", 0.0))
        rows = self.instrument.effects(actual, resistance) if values.keys() & set(GAINS) else {}
        rows["current"] = actual.read(resistance)[None]
        bridge = self._bridging(values)[1]
        bulk = actual.read(bridge @ self._bulk @ bridge.T)
        rows["resistivity"] = overall * resistivity * bulk[None]
        if "contacts" in values:
            each = actual.read(bridge @ self._contacts @ bridge.T)
            each = each.reshape(len(values["contacts"]), -1, len(actual)).sum(axis=1)
            rows["contacts"] = overall * np.exp(values["contacts"])[:, None] * each
        rows["gaps"] = -actual.read(resistance @ self.gaps @ resistance) / overall
        rows["series"] = self.ohms * series_effects(actual)
        return np.vstack([rows[name] for name in values])

    def errors(self, values: Values) -> np.ndarray:
        """What they leave of each voltage, as a part of its scale."""
        return (self._voltage - self.predict(values)) / self._scale

    @kept
    def fit(self, start: Values) -> tuple[Values, float]:
        """Robust least squares from `start`. Returns the values and the relative misfit."""
        if not start:
            return start, _mean_size(self.errors(start))
        layout = _Layout(start, self.log_contact)

        def guess(x: np.ndarray) -> _Guess:
            x = layout.bounded(x)
            return _Guess(x, self.errors(layout.split(x)))

        def linearise(at: _Guess, move: Move | None) -> Step[_Guess] | str:
            if move is not None and move.after > (1 - _SETTLED) * move.before:
                return "converged"
            # Cauchy's weights, so that bad channels count little.
            weight = 1 / np.hypot(_mean_size(at.errors), at.errors / _OUTLIER)
            jacobian = self.jacobian(layout.split(at.x)) * (weight / self._scale)
            step = layout.step(at.x, weight * at.errors, jacobian)
            return Step(
                lambda length: guess(at.x + length * step),
                lambda one: float(np.sum((weight * one.errors) ** 2)) + layout.prior(one.x),
            )

        best, _ = gauss_newton(guess(np.concatenate(list(start.values()))), linearise, _MOST_STEPS)
        return layout.split(best.x), _mean_size(best.errors)

    def select(self, values: Values, optional: list[str]) -> Values:
        """Fit, and drop in turn those `optional` groups that the data do not need."""
        values, misfit = self.fit(values)
        count = len(self._voltage)
        for name in optional:
            fewer, worse = self.fit({key: part for key, part in values.items() if key != name})
            by_chance = count ** (len(values[name]) / (2 * count))  # Schwarz's criterion
            if worse < max(constants.WORTH, by_chance) * misfit + constants.LEAST_WORTH:
                values = fewer
                misfit = worse
        return values
