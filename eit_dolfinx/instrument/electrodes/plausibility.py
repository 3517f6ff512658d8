"""How well some body explains a frame, by a rough image on a few patches.

log σ departs from that of a solved body by a Gaussian field, in which the logarithms of the
voltages are nearly linear. So the marginal likelihood has a closed form, which is good after a few
Gauss–Newton steps, and for weak objects without any. It tells which of two readings of a frame is
the likelier, and whether a body is uniform.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from eit_dolfinx.geometry.body import half_width
from eit_dolfinx.instrument.constants import GAIN_SPREAD
from eit_dolfinx.instrument.electrodes.gains import Instrument, series_effects, typical_of_drive
from eit_dolfinx.instrument.electrodes.uniform import (
    away_from_drive,
    typical_ratio,
    typical_resistance,
)
from eit_dolfinx.inverse import evidence
from eit_dolfinx.inverse.constants import LONGEST_STEP, ROUNDING
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.gauss_newton import HALVED, Move, Step, gauss_newton
from eit_dolfinx.models.bases.electrodes import patches_of
from eit_dolfinx.models.electrode import ElectrodeLinearisation
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.parallel import total

_PATCHES = 200  # several to an electrode, and few enough to take no time
_CORRELATION = 0.5  # half-widths, over which the field's correlation falls by e
_SETTLED = 0.05  # the part of the functional below whose gain the steps end
_MOST_STEPS = 15
_WIDEST = 3.0  # the field's prior standard deviation
_FASTEST_FALL = 4.0  # of α in a step
_FARTHEST = 12.0  # of log σ; it is then an insulator or a metal
FAIR_FIT = 5.0  # times the least error, which so rough an image may leave
_LEAST_ERROR = 0.01  # of a voltage: what a sound instrument and a nominal body leave


@dataclass(frozen=True)
class Plausibility:
    """The likeliest field for a frame.

    Attributes:
        cost: −2 log likelihood, which can be compared between readings of the same voltages.
        gain: How much lower that is than without a field.
        spread: The field's standard deviation over the body, in log σ.
        skin: Its mean at the electrodes, less that about a spacing further in.
        noise_factor: The errors that it leaves, over those of a sound instrument.
    """

    cost: float
    gain: float
    spread: float
    skin: float
    noise_factor: float

    @property
    def fits(self) -> bool:
        return self.noise_factor < FAIR_FIT

    @property
    def possible(self) -> bool:
        """Whether a body could have the field, and not only its linearisation."""
        return self.spread < _FARTHEST


class Logarithms:
    """asinh of a frame's `voltage`, on its own scale: like a logarithm, but with a sign.

    With `unsigned`, signs are dropped from it and from every prediction.
    """

    def __init__(self, protocol: Protocol, voltage: np.ndarray, *, unsigned: bool) -> None:
        self._unsigned = unsigned
        self._threshold = typical_of_drive(protocol, voltage)
        self.values = self.of(voltage)

    def of(self, prediction: np.ndarray) -> np.ndarray:
        return np.arcsinh((np.abs(prediction) if self._unsigned else prediction) / self._threshold)

    def slope(self, prediction: np.ndarray) -> np.ndarray:
        sign = np.sign(prediction) if self._unsigned else 1.0
        return sign / np.hypot(prediction, self._threshold)

    def secant(self, prediction: np.ndarray) -> np.ndarray:
        """The slope from there to the frame, with which errors that add to a voltage are linear."""
        gap = self.values - self.of(prediction)
        middle = self._threshold * np.sinh(self.values - gap / 2)
        sign = np.sign(prediction) if self._unsigned else 1.0
        return sign / np.hypot(middle, self._threshold) / np.sinc(0.5j * gap / np.pi).real


def _instrument_errors(at: ElectrodeLinearisation, slope: np.ndarray, secant: np.ndarray) -> Noise:
    """Of the logarithms, whose `slope` and `secant` by the model's voltages are given."""
    protocol = at.model.protocol
    effects = Instrument(protocol).effects(protocol, at.resistance)
    blocks = {"level": Nuisance(slope * at.prediction[None], 1.0)}
    for name in ("electrode_gains", "source_gains"):
        blocks[name] = Nuisance(secant * effects[name], GAIN_SPREAD / 2)
    if protocol.touches_drive.any():
        blocks["contacts"] = Nuisance(
            secant * series_effects(protocol), typical_resistance(at.resistance)
        )
    return Noise(np.full(len(slope), _LEAST_ERROR), blocks)


@dataclass(frozen=True)
class _Body:
    """The `amounts` of the prior's unit fields, the solution for them, and what that leaves."""

    amounts: np.ndarray
    at: ElectrodeLinearisation
    residual: np.ndarray


class RoughImage:
    """Of a frame without gaps, of any scale, about the body that is solved `at`; collective.

    Attributes:
        plausibility: By the linearisation about the latest body.
        solved: That body, whose conductivity is of the start's scale.
    """

    def __init__(
        self, at: ElectrodeLinearisation, voltage: np.ndarray, *, unsigned: bool = False
    ) -> None:
        space = at.model.space
        rows = away_from_drive(at.model.protocol)
        self._start = at = at.using(at.model.protocol[rows])
        self._logarithms = Logarithms(at.model.protocol, voltage[rows], unsigned=unsigned)
        self._ratio = typical_ratio(at.model.protocol, np.abs(voltage[rows]), np.abs(at.prediction))
        self._patches, places = patches_of(space, _PATCHES)
        distances = cdist(places, places) / half_width(space.mesh)
        self._fields = np.linalg.cholesky(np.exp(-distances / _CORRELATION)).T
        own = np.bincount(self._patches, space.weights.sum(axis=1), len(places))
        self._volumes = total(space.comm, own)
        from_electrodes = cdist(places, at.model.centers)
        self._beside = from_electrodes.argmin(axis=0)
        depth = from_electrodes.min(axis=1) / at.model.spacing
        # Weights at the electrodes and a spacing from them, each about half a spacing deep.
        self._layers = [
            self._volumes * np.exp(-4 * (depth - mean) ** 2) + 1e-300 for mean in (0, 1)
        ]
        self._alpha = 0.0
        self._latest = self._body(np.zeros(len(places)))
        self._step = self._linearise(self._latest)

    @property
    def solved(self) -> ElectrodeLinearisation:
        return self._latest.at

    @property
    def at_electrodes(self) -> np.ndarray:
        """Its conductivity beside each electrode, over the median among those."""
        field = (self._latest.amounts @ self._fields)[self._beside]
        return np.exp(field - np.median(field))

    def _body(self, amounts: np.ndarray) -> _Body:
        at = self._start
        if amounts.any():
            field = (amounts @ self._fields).clip(-_FARTHEST, _FARTHEST)
            at = at.model.linearise(at.sigma * np.exp(field[self._patches, None]))
        residual = self._logarithms.values - self._logarithms.of(self._ratio * at.prediction)
        return _Body(amounts, at, residual)

    def _linearise(self, body: _Body) -> Step[_Body]:
        slope = self._ratio * self._logarithms.slope(self._ratio * body.at.prediction)
        secant = self._ratio * self._logarithms.secant(self._ratio * body.at.prediction)
        noise = _instrument_errors(body.at, slope, secant)
        signals = self._fields @ body.at.patch_signals(self._patches) * slope
        weighted = noise.precision(signals)
        eigenvalues, directions = np.linalg.eigh(weighted @ signals.T)
        seen = eigenvalues > np.sqrt(ROUNDING) * eigenvalues[-1]
        eigenvalues = eigenvalues[seen]
        directions = directions[:, seen]
        target = body.residual + body.amounts @ signals
        components = directions.T @ (weighted @ target) / np.sqrt(eigenvalues)

        # No field reaches the other components, which are noise alike.
        others = max(len(target) - len(eigenvalues), 1)
        rest = max(target @ noise.precision(target) - components @ components, 0) / others
        squares = np.r_[components**2, np.full(others, rest)]
        found = evidence.maximise(np.r_[eigenvalues, np.zeros(others)], squares, 1.0)

        def amounts(alpha: float) -> np.ndarray:
            return directions @ (components * np.sqrt(eigenvalues) / (eigenvalues + alpha))

        field = amounts(found.alpha) @ self._fields
        spread = np.sqrt(np.cov(field, aweights=self._volumes, ddof=0))
        outer, inner = (np.average(field, weights=layer) for layer in self._layers)
        skin = float(outer - inner)
        self._latest = body
        self.plausibility = Plausibility(
            found.cost, found.gain, float(spread), skin, found.noise_factor
        )

        # The steps keep to fields of a plausible size, however much the linearisation asks for.
        alpha = max(found.alpha, found.noise_factor**2 / _WIDEST**2, self._alpha / _FASTEST_FALL)
        self._alpha = alpha

        def functional(one: _Body) -> float:
            misfit = one.residual @ noise.precision(one.residual)
            return float(misfit + alpha * one.amounts @ one.amounts)

        change = amounts(alpha) - body.amounts
        first = LONGEST_STEP / max(np.abs(change @ self._fields).max(), LONGEST_STEP)
        lengths = [first * part for part in HALVED]
        return Step(lambda length: self._body(body.amounts + length * change), functional, lengths)

    def refined(self, start: "RoughImage | None" = None) -> Plausibility:
        """After Gauss–Newton steps, each of which solves the model; from the body of a `start`."""
        if start is not None:
            self._alpha = 0.0
            self._step = self._linearise(self._body(start._latest.amounts))

        def linearise(body: _Body, move: Move | None) -> Step[_Body] | str:
            if move is not None:
                self._step = self._linearise(body)
                if move.before - move.after < _SETTLED * move.length * move.before:
                    return "converged"
            return self._step

        gauss_newton(self._latest, linearise, _MOST_STEPS)
        return self.plausibility
