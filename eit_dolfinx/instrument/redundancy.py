"""The noise level from the data's own redundancy, without a model of the body."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from eit_dolfinx.geometry.scattered import local_fit
from eit_dolfinx.instrument.constants import FEWEST_REDUNDANT, OUTLIER
from eit_dolfinx.instrument.uniform import voltage_scale
from eit_dolfinx.models.protocols import Protocol


def _fit_law(errors: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The cₖ of variance = Σ cₖ shapeₖ², by maximum likelihood without the outliers."""
    squares = errors**2
    terms = shapes.T**2
    size = np.percentile(terms, 60, axis=0) + 1e-12 * terms.mean(axis=0) + 1e-300
    terms = terms / size
    # The median of χ² with one degree.
    unit = np.median(squares / terms.sum(axis=1)) / 0.455 + 1e-300
    law = np.ones(len(size))
    for _ in range(12):
        variance = terms @ law + 1e-9 * np.median(terms @ law) + 1e-30
        keep = squares / unit <= 16 * variance
        law = nnls((terms / variance[:, None])[keep], (squares / unit / variance)[keep])[0]
    return unit * law / size


def flux_noise(points: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """The standard deviation √(a² + ε²g²) of each flux g, from its scatter about a smooth curve."""
    degree, neighbours = (4, 12) if points.shape[1] == 2 else (3, 30)
    errors = []
    shapes = []
    rough: dict[bytes, sp.csr_array] = {}
    for values in flux:
        known = np.isfinite(values)
        if known.sum() < FEWEST_REDUNDANT:
            continue
        if known.tobytes() not in rough:
            smooth = local_fit(points[known], points[known], degree=degree, neighbours=neighbours)
            rough[known.tobytes()] = sp.csr_array(sp.eye_array(known.sum()) - smooth)
        difference = rough[known.tobytes()]
        squares = difference.power(2)
        telling = squares.sum(axis=1) > 0.05
        errors.append((difference @ values[known])[telling])
        shapes.append(np.sqrt([squares.sum(axis=1), squares @ values[known] ** 2])[:, telling])
    if sum(map(len, errors)) < FEWEST_REDUNDANT:
        return 0.01 * np.abs(flux)
    absolute, relative = _fit_law(np.concatenate(errors), np.hstack(shapes))
    return np.sqrt(absolute + relative * flux**2)


@dataclass(frozen=True)
class Scatter:
    """How far voltages are from obeying superposition and reciprocity.

    Attributes:
        std: Of each voltage, in V.
        spreads: The standard deviation of each kind of drift that the data show.
        sizes: The fitted size of each of those drifts.
        errors: Each voltage's departure, in V, scaled to the size of its own error.
    """

    std: np.ndarray
    spreads: dict[str, float]
    sizes: dict[str, np.ndarray]
    errors: np.ndarray


def _excess(ratios: np.ndarray, telling: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The factor by which each value's group is noisier than the law says, where that is beyond
    chance.
    """
    count = np.bincount(groups, telling)
    mean = np.bincount(groups, ratios * telling) / np.maximum(count, 1)
    return np.where(mean > 1 + 4 * np.sqrt(2 / np.maximum(count, 1)), mean, 1.0)[groups]


def voltage_noise(
    protocol: Protocol,
    voltage: np.ndarray,
    shapes: np.ndarray,
    drifts: Mapping[str, np.ndarray],
    channels: np.ndarray,
) -> Scatter | None:
    """Fit the errors that no conductivity can explain. None if the protocol has too little
    redundancy.

    Args:
        protocol: What was measured.
        voltage: In V, without gaps. Any possible voltages may have been subtracted.
        shapes: Rows of which the variance is a sum of squares, such as 1 and the voltage.
        drifts: By name, what unit drifts do to the voltages. Those that the data do not show are
            dropped.
        channels: The amplifier that read each voltage; a bad one gets less weight.
    """
    spare = len(voltage) - protocol.design.possible.shape[0]
    if spare < FEWEST_REDUNDANT:
        return None
    spreads = {name: 3e-3 for name, rows in drifts.items() if len(rows) <= spare / 2}
    scale = voltage_scale(shapes[-1])
    least = (1e-7 * np.median(scale)) ** 2
    variance = (1e-3 * scale) ** 2
    for sweep in range(7):
        weight = variance**-0.5
        possible = protocol.design.possible_times(weight)
        rows = (
            np.vstack([voltage, *(spread * drifts[name] for name, spread in spreads.items())])
            * weight
        )
        rows -= rows @ possible.T @ possible
        left = rows[0]
        effects = rows[1:]
        covariance = np.linalg.inv(np.eye(len(effects)) + effects @ effects.T)
        influence = covariance @ effects
        sizes = influence @ left
        freedom = 1 - (possible**2).sum(axis=0) - np.einsum("km,km->m", influence, effects)
        telling = freedom > 0.05
        errors = (left - sizes @ effects) / weight / np.sqrt(freedom.clip(0.05)) * telling
        if telling.sum() < FEWEST_REDUNDANT:
            return None
        variance = _fit_law(errors[telling], shapes[:, telling]) @ shapes**2 + least
        variance += 1e-3 * np.median(variance)
        variance *= _excess(np.minimum(errors**2 / variance, 1e3), telling, channels)
        variance = np.maximum(
            variance, np.where(errors**2 > OUTLIER**2 * variance, errors**2 / 2, 0)
        )
        start = 0
        found = {}
        for name in list(spreads):
            part = slice(start, start := start + len(drifts[name]))
            seen = len(drifts[name]) - np.trace(covariance[part, part])
            evidence = sizes[part] @ np.linalg.solve(covariance[part, part], sizes[part])
            found[name] = spreads[name] * sizes[part]
            spreads[name] = min(
                0.2, spreads[name] * float(np.sqrt(sizes[part] @ sizes[part] / max(seen, 1e-3)))
            )
            if sweep >= 2 and (seen < 0.5 or evidence < seen + 4 * np.sqrt(2 * seen)):
                del spreads[name]
    return Scatter(np.sqrt(variance), spreads, {name: found[name] for name in spreads}, errors)
