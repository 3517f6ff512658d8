"""Exchanged cables. They keep reciprocity, so only the voltages that a body can give tell of them.

An object near the wall changes the same voltages, so a pair is named only if the frame is far more
plausible with it than as that of any body with its cables as they are.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from eit_dolfinx.diagnosis import constants
from eit_dolfinx.findings import Finding
from eit_dolfinx.instrument.electrodes.plausibility import FAIR_FIT, Logarithms, RoughImage
from eit_dolfinx.instrument.electrodes.uniform import (
    away_from_drive,
    nearest_resistance,
    typical_ratio,
)
from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel
from eit_dolfinx.models.protocols import Protocol, electrodes_used

type Pair = tuple[int, ...]


def _as_four_point(
    protocol: Protocol, resistance: np.ndarray, voltage: np.ndarray
) -> tuple[Protocol, np.ndarray]:
    """What adjacent pairs would read of the body that gave `voltage`, away from their drive.

    On driven channels one covered electrode outweighs any exchange, and smooth patterns of current
    hardly tell two neighbours apart.
    """
    ratio = typical_ratio(protocol, np.abs(voltage), np.abs(protocol.read(resistance)))
    pairs = Protocol.named(protocol.electrodes)
    return pairs, pairs.read(nearest_resistance(protocol, ratio * resistance, voltage))


def _candidates(
    protocol: Protocol, resistance: np.ndarray, voltage: np.ndarray, unsigned: bool
) -> dict[Pair, float]:
    """The pairs, from 1, whose exchange brings a body of this `resistance` nearest to a frame.

    The best comes first. Each has the fall that it gives the mean squared misfit.
    """
    rows = away_from_drive(protocol)
    protocol = protocol[rows]
    voltage = voltage[rows]
    if protocol.touches_drive.any() and not unsigned and protocol.electrodes > 3:
        protocol, voltage = _as_four_point(protocol, resistance, voltage)
    unscaled = protocol.read(resistance)
    ratio = typical_ratio(protocol, np.abs(voltage), np.abs(unscaled))
    prediction = ratio * unscaled
    resistance = ratio * np.pad(resistance, (0, 1))
    logarithms = Logarithms(protocol, voltage, unsigned=unsigned)
    squares = (logarithms.values - logarithms.of(prediction)) ** 2

    currents = protocol.currents
    channels = protocol.channels
    suspects = np.sort(
        np.argsort(-(squares @ electrodes_used(protocol)))[: constants.CABLE_SUSPECTS]
    )
    potentials = currents @ resistance
    leads = channels @ resistance
    falls: dict[Pair, float] = {}
    for place, i in enumerate(suspects[:-1].tolist()):
        # The exchange adds multiples of eᵢ − eⱼ to each drive and channel.
        j = suspects[place + 1 :]
        drive = (currents[:, j] - currents[:, [i]]).T
        channel = (channels[:, j] - channels[:, [i]]).T
        between = (resistance[i, i] + resistance[j, j] - 2 * resistance[i, j])[:, None]
        change = drive * (leads[:, i] - leads[:, j].T) + drive * channel * between
        change += channel * (potentials[:, i] - potentials[:, j].T)
        left = np.sum((logarithms.values - logarithms.of(prediction + change)) ** 2, axis=1)
        falls |= {
            (i + 1, k + 1): squares.sum() - one for k, one in zip(j.tolist(), left, strict=True)
        }
    return {pair: falls[pair] / len(squares) for pair in sorted(falls, key=lambda p: -falls[p])}


def _shortlist(falls: dict[Pair, float], model: ElectrodeModel) -> dict[Pair, float]:
    """The first of those candidates that the voltages could tell from each other, and from none.

    An exchange with an electrode that is in no measurement only moves the other one. The nearest
    keeps its place in their order, so a gain or an object beside it does the same; and the next
    passes just one, as an exchange of those two does. For the rest only the best place is tried.
    """
    in_use = 1 + np.flatnonzero(electrodes_used(model.protocol).any(axis=0))
    nearest = in_use[cdist(model.centers, model.centers[in_use - 1]).argsort(axis=1)[:, :2]]
    best: dict[frozenset[int], Pair] = {}
    for pair in falls:
        idle = [one for one in pair if one not in in_use]
        moved = frozenset(pair).difference(idle)
        if moved and all(moved.isdisjoint(nearest[one - 1]) for one in idle):
            best.setdefault(moved, pair)
        if len(best) == constants.CABLE_TRIALS:
            break
    return {pair: falls[pair] for pair in best.values()}


def _exchanged_pair(
    at: ElectrodeLinearisation, voltage: np.ndarray, unsigned: bool, closely: bool
) -> Pair | None:
    """The likeliest pair, if the frame is decisively more plausible with it."""
    protocol = at.model.protocol

    @cache
    def image(*swaps: Pair) -> RoughImage:
        return RoughImage(at.using(protocol.swapped(swaps)), voltage, unsigned=unsigned)

    def cost(pair: Pair) -> float:
        return image(pair).plausibility.cost

    def candidates(resistance: np.ndarray) -> dict[Pair, float]:
        return _shortlist(_candidates(protocol, resistance, voltage, unsigned), at.model)

    falls = candidates(at.resistance)
    pairs = sorted((pair for pair in falls if falls[pair] > constants.LEAST_FALL), key=cost)
    suspect = bool(pairs) and cost(pairs[0]) < image().plausibility.cost + constants.DECISIVE
    # Sound frames end here, before anything is solved.
    if not suspect and not (closely and image().plausibility.spread > constants.HIDING):
        return None
    own = image().refined()
    # A strong object hides an exchange from the uniform body, but not from its own image.
    hidden = list(candidates(image().solved.resistance))
    trials = list(dict.fromkeys((pairs or list(falls))[:2] + hidden[:2]))
    trials = [pair for pair in trials if image(pair).refined().possible]
    if not trials:
        return None
    best = min(trials, key=cost)
    # Where neither image fits, their costs differ by chance.
    doubt = max(1.0, image(best).plausibility.noise_factor / FAIR_FIT)
    needed = cost(best) + doubt * constants.DECISIVE
    # The exchange may only have led to a better body, which suits the cables as they are too.
    return best if own.cost > needed and image().refined(image(best)).cost > needed else None


def exchanged_pairs(
    at: ElectrodeLinearisation, voltage: np.ndarray, *, unsigned: bool, closely: bool
) -> list[Pair]:
    """Those to swap in turn, for a frame without gaps of the body solved `at`; collective.

    `closely` images any strong objects, to look for an exchange that they hide.
    """
    found: list[Pair] = []
    while pair := _exchanged_pair(at, voltage, unsigned, closely):
        if len(found) == constants.MOST_SWAPS:
            return []
        found.append(pair)
        at = at.using(at.model.protocol.swapped([pair]))
    return found


def cable_finding(found: Sequence[Pair], applied: Sequence[Pair]) -> Finding:
    """For the pairs that were `found` after those that the case has `applied`."""
    swaps = [sorted(pair) for pair in applied]
    for pair in map(sorted, found):
        later = swaps[swaps.index(pair) + 1 :] if pair in swaps else None
        if later is not None and not set(pair).intersection(np.ravel(later).tolist()):
            swaps.remove(pair)
        else:
            swaps.append(pair)
    named = ", and those of ".join(f"electrodes {i} and {j}" for i, j in found)
    cure = f"In [electrodes], set swap = {swaps}" if swaps else "In [electrodes], remove swap."
    return Finding("swapped_cables", f"The cables of {named} seem to be exchanged.", cure)
