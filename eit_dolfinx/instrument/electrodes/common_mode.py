"""The common-mode error of an instrument that drives pairs of electrodes.

Its amplifiers read each electrode against the current's sink, and their gains differ by some ε:

    error of a channel = Σₑ channelₑ εₑ (Uₑ − U_sink).

The common mode U − U_sink is hundreds of times the smallest voltages. Much of it is the drop across
the sink's own resistance, which channels away from the drive cannot see, and which an insulator on
that electrode raises a thousandfold. But the error breaks reciprocity. So the gains and each
drive's common mode can be fitted together, with no model of the body.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from eit_dolfinx.instrument import constants
from eit_dolfinx.instrument.electrodes.gains import Instrument, memberships
from eit_dolfinx.instrument.electrodes.uniform import typical_resistance
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.instrument.redundancy import BEYOND_CHANCE, FIRST_SPREAD, Regression
from eit_dolfinx.models.protocols import Protocol

_SWEEPS = range(15)  # most frames settle in five, and one with a sink under an insulator in ten
_FIRST_NOISE = 0.03  # of a voltage, before anything is known of its errors
_SETTLED = 0.3  # of the noise: a change of the errors that ends the fit
# Of a common mode: what contacts and objects near a sink do to it.
_RISE_SPREAD = 0.5
# A common mode may be of any size if it explains this much of what its drive leaves, with the gains
# that the other drives show. With gains of its own it could explain any faulty drive or channel.
_MOSTLY = 0.7
_INEXACT = 0.3  # of the error, whose own model is not exact where it cancels the voltage
_MOST_LEFT = 0.006  # of a voltage; large and smooth gains can hide a weak channel down to 0.01
_ODD = 7.0  # times the spread of the other gains, less the two that are furthest off
_MOST_WILD = 0.03  # of the voltages; a faulty electrode spoils a quarter of them with 16


@dataclass(frozen=True)
class CommonMode:
    """What the amplifiers' gains have done to one frame.

    Attributes:
        error: Of each voltage, in V.
        doubt: What the data leave open of that: one standard deviation of each unknown a row.
        gains: ε of each electrode.
    """

    error: np.ndarray
    doubt: np.ndarray
    gains: np.ndarray

    def select(self, rows: np.ndarray) -> "CommonMode":
        """For only those measurements."""
        return CommonMode(self.error[rows], self.doubt[:, rows], self.gains)


def reads_sinks(protocol: Protocol) -> np.ndarray:
    """For each measurement, whether its drive has a channel that reads the sink."""
    drives = Instrument(protocol).patterns
    on_sink = ((protocol.currents < 0) & (protocol.channels != 0)).any(axis=1)
    return np.bincount(drives, on_sink)[drives] > 0


def _sizes_within(groups: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """Of each voltage, but at least the median of its group."""
    sizes = voltage_scale(voltage)
    return np.maximum(sizes, np.array([np.median(sizes[rows]) for rows in groups]) @ groups)


class _Potentials:
    """Those of the electrodes during each measurement, as far as its drive's channels tell them.

    The rest is as in a body of this `resistance`.

    Attributes:
        common: The median potential against the sink, in V.
    """

    def __init__(self, protocol: Protocol, voltage: np.ndarray, resistance: np.ndarray) -> None:
        self._drives = Instrument(protocol).patterns
        self._rows = memberships(self._drives)
        # The errors of huge voltages must not spread to the others.
        weights = 1 / _sizes_within(self._rows, voltage)
        self._inverses = [
            np.linalg.pinv(protocol.channels[rows] * weights[rows, None]) * weights[rows]
            for rows in self._rows
        ]
        self._of_body = protocol.currents @ np.pad(resistance, (0, 1))
        self._expected = protocol.read(resistance)
        known = np.where(reads_sinks(protocol)[:, None], self._fitted(voltage), self._of_body)
        at_sink = known[np.arange(len(protocol)), protocol.currents.argmin(axis=1)]
        self.common = np.median(known, axis=1) - at_sink

    def _fitted(self, voltage: np.ndarray) -> np.ndarray:
        gap = voltage - self._expected
        pairs = zip(self._inverses, self._rows, strict=True)
        changes = np.array([inverse @ gap[rows] for inverse, rows in pairs])
        return self._of_body + changes[self._drives]

    def differential(self, voltage: np.ndarray) -> np.ndarray:
        """Against their median, (measurements, L)."""
        potentials = self._fitted(voltage)
        return potentials - np.median(potentials, axis=1, keepdims=True)


def _jumps(departures: np.ndarray, by_rise: np.ndarray, noise: float) -> np.ndarray:
    """For each drive, the further rise that explains its voltages' `departures`, or else 0."""
    rows = (by_rise != 0) & (departures != 0)
    curvatures = np.sum(by_rise**2 * rows, axis=1) + 1e-300
    jumps = by_rise @ departures / curvatures
    least = np.maximum(
        _MOSTLY * rows @ departures**2, rows.sum(axis=1) * (BEYOND_CHANCE * noise) ** 2
    )
    return np.where(jumps**2 * curvatures > least, jumps.clip(0), 0.0)


class _Fit:
    """Gauss–Newton sweeps on the `gains`, and on the rise of each drive's common mode.

    Attributes:
        noise: What they leave, as a part of each voltage.
    """

    def __init__(self, protocol: Protocol, voltage: np.ndarray, resistance: np.ndarray) -> None:
        instrument = Instrument(protocol)
        self._protocol = protocol
        self._voltage = voltage
        self._rivals = instrument.effects(protocol, resistance, typical_resistance(resistance))
        self._potentials = _Potentials(protocol, voltage, resistance)
        self._commons = memberships(instrument.patterns) * self._potentials.common
        self._sizes = _sizes_within(memberships(instrument.patterns), voltage)
        self._read = protocol.channels * (protocol.currents >= 0)
        # The other gains act on the error too. One for all voltages would only shrink the noise.
        served = instrument.amplified()
        self._served = served - served.mean(axis=1, keepdims=True)
        self._amplification = np.ones(len(voltage))

        self.gains = np.zeros(protocol.electrodes)
        self._gain_spread = FIRST_SPREAD
        self._rises = np.zeros(len(self._commons))
        self._jumped = np.zeros(len(self._commons), dtype=bool)
        self.error = np.zeros(len(voltage))
        self.noise = _FIRST_NOISE
        self._scale = voltage_scale(voltage)
        self.std = self.noise * self._scale

    def _by_gain(self, differential: np.ndarray) -> np.ndarray:
        common = (1 + self._rises) @ self._commons
        return (self._read * (differential + common[:, None])).T

    def _by_rise(self) -> np.ndarray:
        return self._commons * (self._read @ self.gains)

    def sweep(self) -> bool:
        """False if too few voltages are redundant to go on."""
        clean = (self._voltage - self.error) / self._amplification
        differential = self._potentials.differential(clean)
        rise_spreads = np.hypot(_RISE_SPREAD, self._jumped * self._rises)
        other_spread = constants.GAIN_SPREAD / 2
        self._blocks = {
            "gains": self._gain_spread * self._by_gain(differential),
            "rises": rise_spreads[:, None] * self._by_rise(),
            "others": other_spread * self._served * self._voltage,
        }
        self._linearised = self._voltage + self._rises @ self._by_rise()
        found = Regression(self._protocol, self._linearised, self._blocks, self.std)
        if found.telling.sum() < constants.FEWEST_REDUNDANT:
            return False
        self.posterior = posterior = found.posterior
        self.gains = self._gain_spread * posterior.of("gains")[0]
        self._gain_spread *= posterior.spread_factor("gains")
        self._amplification = 1 / (1 - other_spread * posterior.of("others")[0] @ self._served)
        jumps = _jumps(found.departures / self._sizes, self._by_rise() / self._sizes, self.noise)
        self._rises = np.maximum(rise_spreads * posterior.of("rises")[0] + jumps, -1)
        self._jumped |= jumps != 0

        self.error = self.gains @ self._by_gain(differential) * self._amplification
        self._scale = np.hypot(voltage_scale(self._voltage), _INEXACT * self.error)
        typical = np.median((found.errors / self._scale)[found.telling] ** 2) / chdtri(1, 0.5)
        self.noise = float(np.hypot(np.sqrt(typical), constants.VOLTAGE_MESH_ERROR))
        self.std = np.hypot(self.noise * self._scale, found.errors / constants.OUTLIER)
        return True

    def is_sound(self) -> bool:
        """Whether most voltages show the error, and it is no fault of one electrode in disguise."""
        noise = self.noise * self._scale
        widespread = np.median(np.abs(self.error) / noise) > 1
        shown = widespread and self.posterior.significance("gains") > BEYOND_CHANCE
        wild = np.mean(self.std > 2 * noise) > _MOST_WILD
        squares = np.sort((self.gains - np.median(self.gains)) ** 2)
        odd = squares[-1] > _ODD**2 * squares[:-2].mean()
        return bool(shown and self.noise < _MOST_LEFT and not (wild or odd))

    def leaks(self) -> bool:
        """Whether the data show currents that go astray, of which the gains would mimic a part."""
        astray = np.r_[self._rivals["leakage"], self._rivals["stray_currents"]]
        blocks = self._blocks | {"astray": FIRST_SPREAD * astray}
        found = Regression(self._protocol, self._linearised, blocks, self.std)
        return found.posterior.significance("astray") > BEYOND_CHANCE

    def doubt(self) -> np.ndarray:
        """The posterior of the gains and the rises, as independent parameters."""
        own = self.posterior.kinds != "others"
        variances, directions = np.linalg.eigh(self.posterior.covariance[np.ix_(own, own)])
        effects = np.r_[self._blocks["gains"], self._blocks["rises"]]
        return (directions * np.sqrt(variances.clip(0))).T @ effects


def common_mode(
    protocol: Protocol, voltage: np.ndarray, resistance: np.ndarray, *, with_leaks: bool = False
) -> CommonMode | None:
    """That of a frame, which may have gaps, given the `resistance` of a like body of any scale.

    None unless the frame's redundancy shows one, and the instrument is sound otherwise. With
    `with_leaks` it may also stand for currents that go astray: that is no error to be removed, but
    no fault of an electrode either.
    """
    known = np.isfinite(voltage)
    protocol = protocol if known.all() else protocol[known]
    voltage = voltage[known]
    spare = len(voltage) - protocol.design.possible.shape[0]
    unknowns = protocol.electrodes + Instrument(protocol).patterns.max() + 1
    if not protocol.has_pairs or spare < unknowns:
        return None
    expected = np.abs(protocol.read(resistance))
    # The largest voltages are read beside the drive, and so tell of what lies at the sinks.
    nearest = np.argsort(expected)[-unknowns:]
    ratio = np.median(np.abs(voltage[nearest]) / expected[nearest])
    fit = _Fit(protocol, voltage, ratio * resistance)
    for sweep in _SWEEPS:
        before = fit.error
        if not fit.sweep():
            return None
        # The first sweep has no gains yet for a common mode to act on.
        if sweep > 1 and np.abs((fit.error - before) / fit.std).max() < _SETTLED:
            break
    if not fit.is_sound() or (not with_leaks and fit.leaks()):
        return None
    found = np.vstack([fit.error, fit.doubt()])
    whole = np.zeros((len(found), len(known)))
    whole[:, known] = found
    return CommonMode(whole[0], whole[1:], fit.gains)
