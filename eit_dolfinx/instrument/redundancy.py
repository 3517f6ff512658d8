"""The noise level from the data's own redundancy, without a model of the body."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.special import chdtri

from eit_dolfinx.geometry.points.scattered import local_fit
from eit_dolfinx.instrument.constants import ASSUMED_NOISE, FEWEST_REDUNDANT, OUTLIER
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.design import distinct_rows
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.parallel import own_share, total

_TELLING = 0.05  # of a value's noise, which must be left in its residual for that to count
BEYOND_CHANCE = 4.0  # standard deviations
_LEAST_DETERMINED = 0.5  # of the parameters of a kind, for the data to say anything of it
_LAW_SWEEPS = 12  # of reweighting, in which the law of the noise settles
_SWEEPS = 7  # between the noise and the instrument's parameters
_TRIAL_SWEEPS = 2  # of those, before a kind of parameter may be dropped
FIRST_SPREAD = 3e-3  # of the instrument's parameters: a sound device's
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
        keep = squares <= BEYOND_CHANCE**2 * variance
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


@dataclass(frozen=True)
class _Posterior:
    """The mean `sizes` and the `covariance` of parameters whose prior is standard normal."""

    kinds: np.ndarray
    sizes: np.ndarray
    covariance: np.ndarray

    def of(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        own = self.kinds == kind
        return self.sizes[own], self.covariance[np.ix_(own, own)]

    def spread_factor(self, kind: str) -> float:
        """By which the spread of a kind should change, by MacKay's rule."""
        sizes, covariance = self.of(kind)
        determined = len(sizes) - np.trace(covariance)
        return float(np.sqrt(sizes @ sizes / max(determined, 1e-3)))

    def significance(self, kind: str) -> float:
        """By how many standard deviations the data show a kind more than chance would."""
        sizes, covariance = self.of(kind)
        determined = len(sizes) - np.trace(covariance)
        if determined < _LEAST_DETERMINED:
            return -np.inf
        chi_square = sizes @ np.linalg.solve(covariance, sizes)
        return float((chi_square - determined) / np.sqrt(2 * determined))

    def given_only(self, kinds: Collection[str]) -> "_Posterior":
        """Given that the parameters of all other kinds are zero."""
        kept = np.isin(self.kinds, list(kinds))
        cross = self.covariance[np.ix_(~kept, kept)]
        gain = np.linalg.solve(self.covariance[np.ix_(~kept, ~kept)], cross).T
        narrowed = self.covariance[np.ix_(kept, kept)] - gain @ cross
        return _Posterior(self.kinds[kept], self.sizes[kept] - gain @ self.sizes[~kept], narrowed)

    def _weakest(self, kinds: list[str]) -> str | None:
        """The least significant of those `kinds`, unless the data need every one of them."""
        among = self.given_only(kinds)
        weakest = min(kinds, key=among.significance, default=None)
        needed = weakest is None or among.significance(weakest) >= BEYOND_CHANCE
        return None if needed else weakest

    def shown(self) -> "_Posterior":
        """Of the kinds that the data show beyond chance, and of those that can stand for them.

        Reciprocity cannot tell a channel's gain from a source's. Neither is needed beside the
        other, so kinds go one at a time. Both stay, or half of their error would be taken as true.
        """
        kinds = list(dict.fromkeys(self.kinds))
        needed = list(kinds)
        while (weakest := self._weakest(needed)) is not None:
            needed.remove(weakest)

        def stands_in(kind: str) -> bool:
            among = self.given_only([*needed, kind])
            return any(among.significance(other) < BEYOND_CHANCE for other in needed)

        return self.given_only([kind for kind in kinds if kind in needed or stands_in(kind)])


class Regression:
    """What no body can give of some voltages, explained by the `effects` of parameters, by kind.

    The ranks of `comm` share out the voltages, and each has the whole result.

    Attributes:
        posterior: Of those parameters, whose prior variance is 1.
        telling: The voltages whose residuals keep enough of their noise.
        errors: Those residuals, in V, scaled up to the size of the noise.
        departures: Of each of those voltages from what all the others say of it, in V.
    """

    def __init__(
        self,
        protocol: Protocol,
        voltage: np.ndarray,
        effects: Mapping[str, np.ndarray],
        std: np.ndarray,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> None:
        own = own_share(comm, len(std))
        possible = protocol.design.possible_times(1 / std, comm)
        rows = np.vstack([voltage, *effects.values()])[:, own] / std[own]
        rows -= total(comm, rows @ possible.T) @ possible
        left = rows[0]
        rows = rows[1:]
        covariance = np.linalg.inv(np.eye(len(rows)) + total(comm, rows @ rows.T))
        influence = covariance @ rows
        sizes = total(comm, influence @ left)
        kinds = np.array([kind for kind, block in effects.items() for _ in block], dtype=str)
        self.posterior = _Posterior(kinds, sizes, covariance)
        freedom = 1 - (possible**2).sum(axis=0) - np.einsum("km,km->m", influence, rows)
        freedom, left = np.hstack(comm.allgather([freedom, left - sizes @ rows]))
        self.telling = freedom > _TELLING
        residual = left * std * self.telling
        self.errors = residual / np.sqrt(freedom.clip(_TELLING))
        self.departures = residual / freedom.clip(_TELLING)


def _group_factors(ratios: np.ndarray, telling: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """By how much each value's group has more variance than the law says, if beyond chance.

    That must hold of most of it, since every drive shares one value with a bad channel.
    """
    count = np.maximum(np.bincount(groups, telling), 1)
    mean = np.bincount(groups, ratios * telling) / count
    limit = 1 + BEYOND_CHANCE * np.sqrt(2 / count)
    high = np.bincount(groups, telling & (ratios > chdtri(1, 0.5) * limit[groups]))
    return np.where((mean > limit) & (high > count / 2), mean, 1.0)[groups]


def _variance(found: Regression, shapes: np.ndarray, groupings: list[np.ndarray]) -> np.ndarray:
    """Of each voltage: by the law of the noise, and more for a bad group or a wild value."""
    squares = found.errors**2
    law = _fit_law(found.errors[found.telling], shapes[:, found.telling])
    variance = law @ shapes**2 + (_LEAST_NOISE * np.median(voltage_scale(shapes[-1]))) ** 2
    variance += _LEAST_SHARE * np.median(variance)
    # One wild value is dealt with below, and must not condemn its whole group without limit.
    ratios = np.minimum(squares / variance, 1e3)
    variance *= np.max([_group_factors(ratios, found.telling, one) for one in groupings], axis=0)
    # Reciprocity cannot tell which of a pair is wrong, so each gets half.
    return np.where(squares > OUTLIER**2 * variance, squares / 2, variance)


def voltage_noise(
    protocol: Protocol,
    voltage: np.ndarray,
    shapes: np.ndarray,
    effects: Mapping[str, np.ndarray],
    channels: np.ndarray,
    comm: MPI.Comm = MPI.COMM_SELF,
) -> Scatter | None:
    """Fit the errors that no conductivity can explain; None if there is too little redundancy.

    Args:
        protocol: What was measured.
        voltage: In V, without gaps. Any possible voltages may have been subtracted.
        shapes: Rows of which the variance is a sum of squares. The last is the voltage itself.
        effects: By kind, what a unit of each nuisance parameter does to the voltages. The kinds
            that the data do not show are dropped.
        channels: The amplifier that read each voltage; a bad one gets less weight, as does a
            bad drive.
        comm: The ranks that work on it together.
    """
    spare = len(voltage) - protocol.design.possible.shape[0]
    if spare < FEWEST_REDUNDANT:
        return None
    spreads = {name: FIRST_SPREAD for name, rows in effects.items() if len(rows) <= spare / 2}
    std = ASSUMED_NOISE * voltage_scale(shapes[-1])
    # A bad drive would pass for the channel on the same pair, and then be believed.
    groupings = [channels, distinct_rows(protocol.currents)]
    for sweep in range(_SWEEPS):
        blocks = {name: spread * effects[name] for name, spread in spreads.items()}
        found = Regression(protocol, voltage, blocks, std, comm)
        if found.telling.sum() < FEWEST_REDUNDANT:
            return None
        std = np.sqrt(_variance(found, shapes, groupings))
        kept = found.posterior if sweep < _TRIAL_SWEEPS else found.posterior.shown()
        sizes = {name: spreads[name] * kept.of(name)[0] for name in dict.fromkeys(kept.kinds)}
        spreads = {
            name: min(_MOST_SPREAD, spreads[name] * kept.spread_factor(name)) for name in sizes
        }
    return Scatter(std, spreads, sizes, found.errors)
