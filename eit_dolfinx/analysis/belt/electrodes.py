"""The voltages of a belt that are to be left out: those of loose electrodes, and wild ones."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.belt.spikes import find_spikes
from eit_dolfinx.analysis.signals import median, widened
from eit_dolfinx.diagnosis.contacts import loose_in
from eit_dolfinx.imaging.time_difference.constants import CHUNK
from eit_dolfinx.imaging.time_difference.linear_map import LinearMap, sampled
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.protocols import Protocol, electrodes_used

_MOST_STRETCHES = 40  # into which a recording is cut, to find a sound one
_SHORTEST_STRETCH = 5  # frames
_WORST_MISFIT = 2.0  # in the logarithm of a voltage; one that is missing counts as that
_AS_GOOD = 0.01  # the misfit by which a stretch may be behind the best
_WILD = 5.0  # times a voltage's size, by which no breath and no PEEP changes it
_WHOLE_FRAME = 0.1  # of a frame's values; if more are wild, the rest are not to be trusted either
_FEWEST_WHOLE = 20  # frames, from which to learn what a loose electrode would have read
_UNSEEN = 0.01  # the weight of the prior's patterns beside theirs


@dataclass(frozen=True)
class Belt:
    """A recording's frames of `voltage`.

    Attributes:
        loose: For each frame and electrode, whether that was loose.
        wild: For each frame and voltage, whether that was wild though its electrodes held.
    """

    protocol: Protocol
    voltage: np.ndarray
    loose: np.ndarray
    wild: np.ndarray

    def voltages(self, frames: slice | np.ndarray) -> np.ndarray:
        """With NaN for those that are to be left out."""
        spoilt = self.wild[frames]
        if (loose := self.loose[frames]).any():
            spoilt = spoilt | (loose @ electrodes_used(self.protocol).T > 0)
        voltage = self.voltage[frames]
        return np.where(spoilt, np.nan, voltage) if spoilt.any() else voltage


def _soundest(voltage: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The magnitudes in that stretch which is most like a `uniform` body.

    The median of the whole would not do, since a fault may last most of the time.
    """
    count = min(_MOST_STRETCHES, -(-len(voltage) // _SHORTEST_STRETCH))
    stretches = np.array_split(np.abs(voltage[sampled(len(voltage))]), count)
    medians = np.array([median(stretch) for stretch in stretches])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log((medians + 1e-300) / np.abs(uniform))
        departures = np.abs(ratios - median(ratios.T)[:, None])
    misfits = np.fmin(departures, _WORST_MISFIT).mean(axis=1)
    # Of those that are about as good as the best, the median is in the middle of the breathing.
    return median(medians[misfits <= misfits.min() + _AS_GOOD])


def examined(protocol: Protocol, voltage: np.ndarray, uniform: np.ndarray, pace: float) -> Belt:
    """The belt of a recording with so many frames a second.

    `uniform` has the voltages of a uniform body, and NaN for those that say nothing.
    """
    sound = _soundest(voltage, uniform)
    columns = np.flatnonzero(np.isfinite(sound * uniform))
    scale = voltage_scale(sound[columns])
    used = electrodes_used(protocol)[columns]
    loose = np.zeros((len(voltage), protocol.electrodes), dtype=bool)
    wild = np.zeros(voltage.shape, dtype=bool)
    spikes = find_spikes(voltage)
    # Devices write zeros for a frame that they have lost.
    spikes[(spikes.mean(axis=1) > _WHOLE_FRAME) | ~voltage.any(axis=1)] = True
    for start in range(0, len(voltage), CHUNK):
        frames = slice(start, start + CHUNK)
        sizes = np.abs(voltage[frames].take(columns, axis=1))
        changes = np.abs(sizes - sound[columns]) / scale
        brief = spikes[frames].take(columns, axis=1)
        loose[frames] = loose_in(np.where(brief, np.nan, changes).astype(np.float32), used)
        wild[frames, columns] = brief | (changes > _WILD)
    loose = widened(loose, round(constants.BRIDGE * pace))
    failing = loose.any(axis=1)
    wild[failing] &= loose[failing] @ electrodes_used(protocol).T == 0
    wild[wild.sum(axis=1) > _WHOLE_FRAME * len(columns)] = True
    return Belt(protocol, voltage, loose, wild)


def learnt(linear: LinearMap, sample: np.ndarray) -> LinearMap:
    """The map that expects missing voltages from how they went with the others in a `sample`."""
    whole = linear.changes(sample[np.isfinite(sample[:, linear.used]).all(axis=1)])
    if len(whole) < _FEWEST_WHOLE or not whole.any():
        return linear
    seen = whole.T @ whole
    modelled = np.linalg.inv(linear.precision(np.eye(len(linear.used))))
    size = np.median(np.diag(seen) / np.diag(modelled))
    covariance = seen + _UNSEEN * size * modelled
    variances, directions = np.linalg.eigh(covariance * np.outer(linear.weight, linear.weight))
    # As diag(w²) − EᵀE, with w² the greatest precision in any direction.
    explained = (directions * np.sqrt(1 / variances[0] - 1 / variances)).T * linear.weight
    return replace(linear, weight=linear.weight / np.sqrt(variances[0]), explained=explained)
