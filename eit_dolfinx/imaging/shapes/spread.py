"""The standard deviations of an object's centre, and of its area or volume."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import descend
from eit_dolfinx.imaging.shapes.likelihood import Trial
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, counterpart
from eit_dolfinx.imaging.shapes.search import Consensus
from eit_dolfinx.imaging.summary import FoundObject
from eit_dolfinx.parallel import shared_out


def _local_variance(trial: Trial, one: Inclusion) -> tuple[np.ndarray, float]:
    """Of the centre and the area or volume, and of log slack, by Laplace's approximation."""
    lattice = trial.likelihood.lattice
    cover = trial.covers[one]
    objects = trial.scene.objects
    start = sum(len(other.reach(1.0)) for other in objects[: objects.index(one)])
    own = slice(start, start + len(one.reach(1.0)))
    covariance = np.linalg.inv(trial.quadratic.normal)[own, own]
    offsets = lattice.centres - (cover.fractions * lattice.volumes) @ lattice.centres / cover.volume
    measures = np.c_[offsets / cover.volume, np.ones(len(offsets))].T * lattice.volumes
    rates = np.transpose([measures[:, cells] @ rates for cells, rates in cover.rates()][:-1])
    return np.einsum("ap,pq,aq->a", rates, covariance[:-1, :-1], rates), float(covariance[-1, -1])


def _valley(trial: Trial, one: Inclusion, log_variance: float) -> list[tuple[float, Scene]]:
    """The best scene at each of several contrasts of one object, with its probability if all are
    equally likely.
    """

    def refit(slack: float) -> tuple[float, Scene]:
        outer = (
            one.outer
            if one.hole
            else one.edges["outer"].scaled(
                ((1 - one.slack) / (1 - slack)) ** (1 / trial.likelihood.dimension)
            )
        )
        held = replace(one, outer=outer, slack=slack)
        scene = trial.scene.swapped(one, held)
        found, _ = descend(trial.likelihood, scene, 8, 0.3, held=[len(scene.objects) - 1])
        return found.misfit + found.prior - held.contrast_prior()[0], found.scene

    spacing = float(np.mean(np.diff(constants.SLACKS)))
    slacks = [slack for slack in constants.SLACKS if abs(slack - one.slack) > spacing / 3]
    charges, scenes = zip(*shared_out(trial.likelihood.sketch.team, refit, slacks), strict=True)
    own = trial.misfit + trial.prior - one.contrast_prior()[0]
    width = min(spacing, one.slack * np.sqrt(2 * np.pi * log_variance))
    weights = np.r_[width, [spacing] * len(slacks)] * np.exp(
        (min(own, *charges) - np.r_[own, charges]) / 2
    )
    return list(zip(weights / weights.sum(), (trial.scene, *scenes), strict=True))


def error_bars(
    found: FoundObject, region: object, edge: float, trial: Trial, consensus: Consensus
) -> FoundObject:
    """About the values that are reported of a `region`, whose edge has this length or area."""
    sign = 2 * found["label"] - 3
    length = trial.likelihood.length
    reported = np.r_[found["center"], found.get("volume") or found["area"]]

    def scatter(scenes: list[tuple[float, Scene]]) -> np.ndarray:
        """An explanation without the object has no area, and no say on its place."""
        total = np.zeros(len(reported))
        for weight, scene in scenes:
            other = counterpart(scene, region, sign)
            measures = np.r_[reported[:-1], 0] if other is None else consensus.measures(other)
            total += weight * (measures - reported) ** 2
        return total

    place_error, edge_error = constants.LATTICE_ERRORS[trial.likelihood.dimension]
    variance = (length * np.r_[[place_error] * len(found["center"]), edge_error * edge]) ** 2
    variance += scatter(consensus.plausible)
    if (one := counterpart(trial.scene, region, sign)) is not None:
        local, log_variance = _local_variance(trial, one)
        variance += np.maximum(local, scatter(_valley(trial, one, log_variance)))
    *center, size = np.sqrt(variance).tolist()
    return FoundObject(center_std=center) | (
        FoundObject(area_std=size) if "area" in found else FoundObject(volume_std=size)
    )
