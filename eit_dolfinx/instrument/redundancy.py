"""The noise level from the data's own redundancy, without a model of the body."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.special import chdtri

from eit_dolfinx.geometry.scattered import local_fit
from eit_dolfinx.instrument.constants import ASSUMED_NOISE, FEWEST_REDUNDANT, OUTLIER
from eit_dolfinx.instrument.electrodes.uniform import voltage_scale
from eit_dolfinx.models.protocols import Protocol

_TELLING = 0.05  # of a value's noise, which must be left in its residual for that to count
_BEYOND_CHANCE = 4.0  # standard deviations
_LAW_SWEEPS = 12  # of reweighting, in which the law of the noise settles
_SWEEPS = 7  # between the noise and the instrument's parameters
_TRIAL_SWEEPS = 2  # of those, before a kind of parameter may be dropped
_FIRST_SPREAD = 3e-3  # of the instrument's parameters: a sound device's
_MOST_SPREAD = 0.2  # past which their effects are no longer linear
_LEAST_NOISE = 1e-7  # of the typical voltage: single precision, in which many devices store them
_LEAST_SHARE = 1e-3  # of the typical variance, which every voltage has
_UNKNOWN_FLUX_NOISE = 0.01  # where there are too few points to tell
# By dimension: the degree of the polynomials that smooth a flux, and the points that each takes.
_SMOOTHING = {2: (4, 12), 3: (3, 30)}


def _fit_law(errors: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The cₖ of variance = Σ cₖ shapeₖ², by maximum likelihood without the outliers."""
    terms = shapes.T**2
    # Both sides are scaled to about one, and no term can be zero throughout.
    size = np.percentile(terms, 60, axis=0) + 1e-12 * terms.mean(axis=0) + 1e-300
    terms = terms / size
    unit = np.median(errors**2 / terms.sum(axis=1)) / chdtri(1, 0.5) + 1e-300
    squares = errors**2 / unit
    law = np.ones(len(size))
    for _ in range(_LAW_SWEEPS):
        variance = terms @ law + 1e-9 * np.median(terms @ law) + 1e-30
        keep = squares <= _BEYOND_CHANCE**2 * variance
        law = nnls((terms / variance[:, None])[keep], (squares / variance)[keep])[0]
    return unit * law / size


def flux_noise(points: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """The standard deviation √(a² + ε²g²) of each flux g, from its scatter about a smooth curve."""
    degree, neighbours = _SMOOTHING[points.shape[1]]
    errors = []
    shapes = []
    roughening: dict[bytes, sp.csr_array] = {}
    for values in flux:
        known = np.isfinite(values)
        if known.sum() < FEWEST_REDUNDANT:
            continue
        if known.tobytes() not in roughening:
            smooth = local_fit(points[known], points[known], degree=degree, neighbours=neighbours)
            roughening[known.tobytes()] = sp.csr_array(sp.eye_array(known.sum()) - smooth)
        difference = roughening[known.tobytes()]
        squares = difference.power(2)
        telling = squares.sum(axis=1) > _TELLING
        errors.append((difference @ values[known])[telling])
        shapes.append(np.sqrt([squares.sum(axis=1), squares @ values[known] ** 2])[:, telling])
    if sum(map(len, errors)) < FEWEST_REDUNDANT:
        return _UNKNOWN_FLUX_NOISE * np.abs(flux)
    absolute, relative = _fit_law(np.concatenate(errors), np.hstack(shapes))
    return np.sqrt(absolute + relative * flux**2)


@dataclass(frozen=True)
class Scatter:
    """How far voltages are from obeying superposition and reciprocity.

    Attributes:
        std: Of each voltage, in V.
        spreads: The standard deviation of each kind of nuisance parameter that the data show.
        sizes: The fitted parameters of those kinds.
        errors: Each voltage's departure, in V, scaled to the size of its own error.
    """

    std: np.ndarray
    spreads: dict[str, float]
    sizes: dict[str, np.ndarray]
    errors: np.ndarray


class _Regression:
    """What no body can give of some voltages, explained by parameters of unit prior variance.

    Attributes:
        sizes, covariance: The posterior mean and covariance of the parameters.
        telling: The voltages whose residuals keep enough of their noise.
        errors: Those residuals, in V, scaled up to the size of the noise.
    """

    def __init__(
        self, protocol: Protocol, voltage: np.ndarray, effects: list[np.ndarray], std: np.ndarray
    ) -> None:
        possible = protocol.design.possible_times(1 / std)
        rows = np.vstack([voltage, *effects]) / std
        rows -= rows @ possible.T @ possible
        left = rows[0]
        rows = rows[1:]
        self.covariance = np.linalg.inv(np.eye(len(rows)) + rows @ rows.T)
        influence = self.covariance @ rows
        self.sizes = influence @ left
        freedom = 1 - (possible**2).sum(axis=0) - np.einsum("km,km->m", influence, rows)
        self.telling = freedom > _TELLING
        residual = (left - self.sizes @ rows) * std
        self.errors = residual / np.sqrt(freedom.clip(_TELLING)) * self.telling

    def support(self, part: slice) -> tuple[float, bool]:
        """The factor by which the spread of some parameters should change, by MacKay's rule, and
        whether the data show them beyond chance.
        """
        sizes = self.sizes[part]
        covariance = self.covariance[part, part]
        determined = len(sizes) - np.trace(covariance)
        chi_square = sizes @ np.linalg.solve(covariance, sizes)
        shown = determined >= 0.5 and chi_square >= determined + _BEYOND_CHANCE * np.sqrt(
            2 * determined
        )
        return float(np.sqrt(sizes @ sizes / max(determined, 1e-3))), bool(shown)


def _channel_factors(ratios: np.ndarray, telling: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """By how much each value's channel has more variance than the law says, if beyond chance."""
    count = np.maximum(np.bincount(channels, telling), 1)
    mean = np.bincount(channels, ratios * telling) / count
    return np.where(mean > 1 + _BEYOND_CHANCE * np.sqrt(2 / count), mean, 1.0)[channels]


def _variance(found: _Regression, shapes: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Of each voltage: by the law of the noise, and more for a bad channel or a wild value."""
    squares = found.errors**2
    law = _fit_law(found.errors[found.telling], shapes[:, found.telling])
    variance = law @ shapes**2 + (_LEAST_NOISE * np.median(voltage_scale(shapes[-1]))) ** 2
    variance += _LEAST_SHARE * np.median(variance)
    # One wild value is dealt with below, and must not condemn its whole channel without limit.
    variance *= _channel_factors(np.minimum(squares / variance, 1e3), found.telling, channels)
    # Reciprocity cannot tell which of a pair is wrong, so each gets half.
    return np.where(squares > OUTLIER**2 * variance, squares / 2, variance)


def voltage_noise(
    protocol: Protocol,
    voltage: np.ndarray,
    shapes: np.ndarray,
    effects: Mapping[str, np.ndarray],
    channels: np.ndarray,
) -> Scatter | None:
    """Fit the errors that no conductivity can explain; None if there is too little redundancy.

    Args:
        protocol: What was measured.
        voltage: In V, without gaps. Any possible voltages may have been subtracted.
        shapes: Rows of which the variance is a sum of squares. The last is the voltage itself.
        effects: By kind, what a unit of each nuisance parameter does to the voltages. The kinds
            that the data do not show are dropped.
        channels: The amplifier that read each voltage; a bad one gets less weight.
    """
    spare = len(voltage) - protocol.design.possible.shape[0]
    if spare < FEWEST_REDUNDANT:
        return None
    spreads = {name: _FIRST_SPREAD for name, rows in effects.items() if len(rows) <= spare / 2}
    std = ASSUMED_NOISE * voltage_scale(shapes[-1])
    for sweep in range(_SWEEPS):
        blocks = [spread * effects[name] for name, spread in spreads.items()]
        found = _Regression(protocol, voltage, blocks, std)
        if found.telling.sum() < FEWEST_REDUNDANT:
            return None
        std = np.sqrt(_variance(found, shapes, channels))
        ends = np.cumsum([0, *map(len, blocks)])
        sizes = {}
        for name, start, end in zip(list(spreads), ends, ends[1:], strict=False):
            factor, shown = found.support(slice(start, end))
            if shown or sweep < _TRIAL_SWEEPS:
                sizes[name] = spreads[name] * found.sizes[start:end]
                spreads[name] = min(_MOST_SPREAD, spreads[name] * factor)
            else:
                del spreads[name]
    return Scatter(std, spreads, sizes, found.errors)
