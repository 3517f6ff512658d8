"""The standard deviations of an object's centre, and of its area or volume."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Reported, Weighted, descend
from eit_dolfinx.imaging.shapes.explanations import share
from eit_dolfinx.imaging.shapes.parts.prior import contrast_cost
from eit_dolfinx.imaging.shapes.problem import Trial
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, counterpart
from eit_dolfinx.imaging.shapes.search import Consensus
from eit_dolfinx.parallel import shared_out

_REFIT = 8, 0.3  # the most steps at each contrast, and the gain at which they end


def local_variance(trial: Trial, one: Inclusion) -> tuple[np.ndarray, float]:
    """Of the centre and the area or volume, and of log slack, by Laplace's approximation."""
    lattice = trial.problem.lattice
    cover = trial.covers[one]
    objects = trial.scene.objects
    start = sum(other.parameters for other in objects[: objects.index(one)])
    own = slice(start, start + one.parameters)
    covariance = np.linalg.inv(trial.quadratic.normal)[own, own]
    offsets = lattice.centres - (cover.fractions * lattice.volumes) @ lattice.centres / cover.volume
    # What covering each cell does to the centre and to the volume.
    measures = np.c_[offsets / cover.volume, np.ones(len(offsets))].T * lattice.volumes
    rates = np.transpose([measures[:, cells] @ rates for cells, rates in cover.rates()][:-1])
    return np.einsum("ap,pq,aq->a", rates, covariance[:-1, :-1], rates), float(covariance[-1, -1])


def _other_contrasts(trial: Trial, one: Inclusion, variance: float) -> Weighted:
    """The best scene at each of several contrasts of one object, after its probability.

    Size and contrast trade against each other along a curved valley, which Laplace's approximation
    cannot follow. Here all slacks are equally likely. `variance` is that of log slack.
    """

    def cost_of(fit: Trial, own: Inclusion) -> float:
        return fit.explanation.cost + fit.prior - contrast_cost(own)[0]

    def refit(slack: float) -> tuple[float, Scene]:
        dimension = trial.problem.body.dimension
        held = replace(one, slack=slack) if one.hole else one.with_slack(slack, dimension)
        scene = trial.scene.swapped(one, held)
        found, _ = descend(trial.problem, scene, *_REFIT, held=[len(scene.objects) - 1])
        return cost_of(found, held), found.scene

    spacing = float(np.mean(np.diff(constants.SLACKS)))
    slacks = [slack for slack in constants.SLACKS if abs(slack - one.slack) > spacing / 3]
    others, scenes = zip(*shared_out(trial.problem.team, refit, slacks), strict=True)
    costs = np.r_[cost_of(trial, one), others]
    own_width = min(spacing, one.slack * np.sqrt(2 * np.pi * variance))
    weights = np.r_[own_width, np.full(len(slacks), spacing)] * np.exp((costs.min() - costs) / 2)
    return list(zip(weights / weights.sum(), (trial.scene, *scenes), strict=True))


def _edge_deviation(reported: Reported, center: list[float], size: float) -> float:
    """Along the normal, in m, from the deviations of the `center` and of the `size`."""
    radius = len(center) * reported.region.area / reported.edge
    shift = np.sqrt(np.mean(np.square(center)))
    return float(np.linalg.norm([shift, size / reported.edge, constants.UNSEEN_SHAPE * radius]))


def error_bars(
    reported: Reported, trial: Trial, plausible: Weighted, consensus: Consensus
) -> FoundObject:
    """About the values of an object that comes from `plausible` scenes, the best in `trial`."""
    found = reported.found
    body = trial.problem.body
    values = np.r_[found["center"], found.get("volume") or found["area"]]

    def scatter(scenes: Weighted) -> np.ndarray:
        """A scene without the object gives it no area, and has no say on its place."""
        total = np.zeros(len(values))
        for weight, scene in scenes:
            other = counterpart(scene, reported.region, reported.sign)
            measures = np.r_[values[:-1], 0] if other is None else consensus.measures(other)
            total += weight * (measures - values) ** 2
        return total / share(scenes)

    place_error, edge_error = constants.LATTICE_ERRORS[body.dimension]
    variance = (
        body.length * np.r_[np.full(body.dimension, place_error), edge_error * reported.edge]
    ) ** 2
    variance += scatter(plausible)
    if (one := counterpart(trial.scene, reported.region, reported.sign)) is not None:
        local, of_slack = local_variance(trial, one)
        variance += np.maximum(local, scatter(_other_contrasts(trial, one, of_slack)))
    *center, size = np.sqrt(variance).tolist()
    edge = _edge_deviation(reported, center, size)
    if "area" in found:
        return FoundObject(center_std=center, area_std=size, edge_std=edge)
    return FoundObject(center_std=center, volume_std=size, edge_std=edge)
